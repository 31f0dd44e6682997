"""Match a table's events with the recording's own markers, so that each event counts once."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

from bci_stream.events import Marker
from bci_stream.recordings.bids.events import Event
from bci_stream.sources.markers import SAME_MOMENT_S, identity

# A row and a marker of one name are one event if they are this close, and neither has a twin.
_SAME_EVENT_S = 1.0


def unlisted(rows: Sequence[Event], own: Sequence[Marker]) -> tuple[list[Marker], list[str]]:
    """The markers that no row stands for, and a note on each way in which the two disagree.

    Where they do, the table holds: it is what people correct.
    """
    names = {row: set(map(identity, row.names)) for row in rows}
    used = set[str]().union(*names.values())
    every_row, markers = sorted(names), list(own)

    def pair_off(
        among: list[Event], within_s: float, fits: Callable[[Event, str], bool]
    ) -> list[tuple[Event, Marker]]:
        times, pairs, left = [row.time for row in among], [], []
        for marker in markers:
            first, last = (bisect_left(times, marker.time + by) for by in (-within_s, within_s))
            near = (row for row in among[first:last] if fits(row, identity(marker.text)))
            if row := next(near, None):
                pairs.append((row, marker))
            else:
                left.append(marker)
        markers[:] = left
        return pairs

    def has_name(row: Event, name: str) -> bool:
        return name in names[row]

    matched = {row for row, _ in pair_off(every_row, SAME_MOMENT_S, has_name)}
    alone = [row for row in every_row if row not in matched]
    renamed = pair_off(alone, SAME_MOMENT_S, lambda row, name: bool(row.text) and name in used)
    moved = pair_off(alone, _SAME_EVENT_S, has_name)
    notes = []
    if renamed:
        row, marker = renamed[0]
        notes.append(
            f"{len(renamed)} events have another name in the recording, such as {marker.text} for "
            f"{row.text} at {row.time:.2f} s; the table's is used"
        )
    if moved:
        apart_s = max(abs(row.time - marker.time) for row, marker in moved)
        notes.append(
            f"{len(moved)} events are up to {apart_s:.2f} s away from the recording's markers; "
            "the table's times are used"
        )
    if missing := [marker for marker in markers if identity(marker.text) in used]:
        notes.append(f"it lacks {len(missing)} of the recording's own markers, which count too")
    return markers, notes
