"""Work out the classes and their markers from what the user gave and the files hold."""

from collections import Counter
from collections.abc import Iterable, Sequence

from bci_stream import limits
from bci_stream.engine.model import Task
from bci_stream.errors import UserError, listing
from bci_stream.events import STOP, Marker
from bci_stream.sources.markers import GRAZ_CODES, identity, spelling

DEFAULT_WINDOW_S = (0.5, 3.5)
_SHORTEST_WINDOW_S = 0.25


def count_markers(markers: Iterable[Marker], field: str | None) -> dict[str, int]:
    """Markers that mean the same are counted together, under the first one's spelling."""
    shown: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for text, count in Counter(spelling(marker.text, field) for marker in markers).items():
        counts[shown.setdefault(identity(text), text)] += count
    return dict(counts.most_common())


def markers_found(counts: dict[str, int], missing: Iterable[str] = ()) -> str:
    """A sentence that lists the markers found, and the flag that may reveal the `missing` ones."""
    hint = ""
    if any(mark in text for text in counts for mark in ",;|{"):
        hint = " For one field of such markers, add --marker-field."
    elif counts and any(identity(text).isdecimal() for text in missing):
        hint = " For the codes of a BIDS events file, add --marker-field value."
    elif not counts:
        hint = " If the classes are in another file, or in the files' names, add --labels."
    found = listing((f"{text} ({count}×)" for text, count in counts.items()), 25)
    return f"The markers found are: {found}.{hint}"


def graz_classes(counts: dict[str, int]) -> list[str]:
    """`NAME=MARKER` for each of the Graz codes present, if there are at least two."""
    present = {identity(text): text for text in counts}
    found = [f"{name}={present[code]}" for name, code in GRAZ_CODES.items() if code in present]
    return found if len(found) > 1 else []


def split_class(text: str) -> tuple[str, str]:
    """The name and the marker of `NAME=MARKER`."""
    name, _, marker = (part.strip() for part in text.partition("="))
    if not name or not marker:
        raise UserError(f"--class {text!r} is incomplete. Write it as NAME=MARKER.")
    return name, marker


def check_window(window_s: tuple[float, float], given_as: str) -> None:
    start_s, stop_s = window_s
    if not (
        -limits.WINDOW_S <= start_s <= stop_s - _SHORTEST_WINDOW_S and 0 < stop_s <= limits.WINDOW_S
    ):
        raise UserError(
            f"{given_as} {start_s:g} {stop_s:g} cannot be used. It must last at least "
            f"{_SHORTEST_WINDOW_S:g} s, and end within {limits.WINDOW_S:g} s after the cue."
        )


def make_task(
    classes: Sequence[str], window_s: tuple[float, float], idle: str | None, counts: dict[str, int]
) -> Task:
    """`classes` are `NAME=MARKER` texts; a name may repeat, to give it several markers."""
    check_window(window_s, "--window")
    present = {identity(text) for text in counts}
    markers: dict[str, list[str]] = {}
    owners: dict[str, str] = {}
    for text in classes or graz_classes(counts):
        name, marker = split_class(text)
        if identity(marker) not in present:
            found = markers_found(counts, [marker])
            raise UserError(f"No marker {marker!r} for class {name}. {found}")
        owner = owners.setdefault(identity(marker), name)
        if owner != name:
            raise UserError(f"The marker {marker!r} is given to two classes. Keep one.")
        markers.setdefault(name, []).append(marker)
    if markers and idle is not None:
        markers.setdefault(idle, [])
    if STOP in map(str.lower, markers):
        raise UserError(f"A class cannot be named {STOP!r}, which halts a device. Rename it.")
    if not 2 <= len(markers) <= limits.CLASSES:
        raise UserError(
            f"Give 2 to {limits.CLASSES} classes as --class NAME=MARKER. {markers_found(counts)}"
        )
    names = tuple(markers)
    index = None if idle is None else names.index(idle)
    return Task(names, tuple(map(tuple, markers.values())), (window_s[0], window_s[1]), index)
