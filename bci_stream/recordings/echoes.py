"""Count a marker once where several of a recording's sources give it."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bci_stream.config import Settings
from bci_stream.dsp.repeats import Repeats
from bci_stream.events import Marker
from bci_stream.sources.markers import identity


def without_echoes(
    sources: Mapping[str, Sequence[Marker]], settings: Settings
) -> tuple[dict[str, list[Marker]], list[str]]:
    """Each source's markers without echoes of another source's, and notes on what was dropped."""
    if sum(map(bool, sources.values())) < 2:
        return {name: list(markers) for name, markers in sources.items()}, []
    repeats = Repeats(settings.marker_repeat_s)
    kept: dict[str, list[Marker]] = {name: [] for name in sources}
    echoes: Counter[tuple[str, str]] = Counter()
    given = [(marker, name) for name, markers in sources.items() for marker in markers]
    for marker, name in sorted(given, key=lambda pair: pair[0].time):
        distinct, _ = repeats.add(marker.time, identity(marker.text, settings.marker_field), name)
        if distinct.source == name:
            kept[name].append(marker)
        else:
            echoes[name, distinct.source] += 1
    notes = [
        f"{count} markers of {echo} echo those of {first}: each counts once, at the earlier time"
        for (echo, first), count in echoes.items()
    ]
    return kept, notes
