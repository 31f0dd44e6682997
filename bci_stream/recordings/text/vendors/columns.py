"""What a vendor's layout says about a sheet."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bci_stream.arrays import Array
from bci_stream.events import Marker


@dataclass(frozen=True)
class Columns:
    """Columns are counted from 0.

    `channels` become the recording's channels, and `types` has the type of those that the layout
    knows. In `events`, each cell that is neither empty nor 0 is a marker. `markers` gives
    any others, from the rows' stamps. `is_filled_in` marks the rows that stand in for lost samples.
    """

    channels: list[int]
    time: int | None
    rate_hz: float | None = None
    types: dict[int, str] = field(default_factory=dict)
    events: tuple[int, ...] = ()
    counter: int | None = None
    markers: Callable[[Array], list[Marker]] | None = None
    is_filled_in: Array | None = None
