"""What a vendor's layout says about a sheet."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Columns:
    """Columns are counted from 0.

    `channels` become the recording's channels, and `types` has the type of those that the layout
    knows. In `events`, each cell that is neither empty nor 0 is a marker.
    """

    channels: list[int]
    time: int | None
    rate_hz: float | None = None
    types: dict[int, str] = field(default_factory=dict)
    events: tuple[int, ...] = ()
