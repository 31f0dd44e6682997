"""What differs between BrainFlow's boards. The bridge and the reader of its files both look here.

Columns and rates are those of BrainFlow 5.24, which a test compares. Counters, clocks, units and
triggers were read in its drivers' source.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_stream.arrays import Array
from bci_stream.events import Marker
from bci_stream.sources.counters import Counting
from bci_stream.sources.markers import TriggerChannel


@dataclass(frozen=True)
class BoardFacts:
    """A board writes `width` columns, with `channels` of EEG from the column `first` on."""

    names: str
    """BrainFlow's names of the boards that are alike in all of this, with spaces between."""
    width: int
    channels: int
    rate_hz: float
    first: int = 1
    counter: int = 0
    counting: Counting | None = None
    """Without it, the counter's way is learnt from its steps."""
    unit: Literal["microvolts", "volts"] = "microvolts"
    has_own_clock: bool = False
    """Its stamps are not this computer's, and may be in milliseconds."""
    trigger: int | None = None
    """The column that holds a trigger's code."""
    pins: int | None = None
    """The column of a Cyton's stop byte, which the states of its digital pins follow."""
    top_rate_hz: float | None = None
    """The rate that OpenBCI's command `~0` sets. Each higher digit halves it."""
    is_configured_running: bool = False
    """It takes commands only once it streams."""

    def rate_after(self, commands: Sequence[str]) -> float | None:
        """The rate that these configuration commands set, if any does."""
        rate_hz = None
        for command in commands:
            if stated := re.fullmatch(r"sampling_rate:(\d{1,6})", command):
                rate_hz = float(stated[1])
            elif self.top_rate_hz and re.fullmatch(r"~[0-7]", command):
                rate_hz = self.top_rate_hz / 2 ** int(command[1])
        return rate_hz


_BYTE = Counting()
_DAISY = Counting(step=2)
_GANGLION = Counting(wrap=100, samples=2)


def _ant(model: int, width: int, channels: int, rate_hz: float) -> BoardFacts:
    name = f"ant_neuro_ee_{model}"
    return BoardFacts(name, width, channels, rate_hz, unit="volts", trigger=width - 3)


BOARDS = (
    BoardFacts("cyton", 24, 8, 250, counting=_BYTE, pins=12),
    BoardFacts("cyton_wifi", 24, 8, 1000, counting=_BYTE, pins=12, top_rate_hz=16_000),
    BoardFacts("cyton_daisy", 32, 16, 125, counting=_DAISY, pins=20),
    BoardFacts("cyton_daisy_wifi", 32, 16, 1000, pins=20, top_rate_hz=16_000),
    BoardFacts("ganglion ganglion_native", 15, 4, 200, counting=_GANGLION),
    BoardFacts("ganglion_wifi", 25, 4, 1600, top_rate_hz=25_600),
    BoardFacts("galea", 29, 16, 250, first=9),
    BoardFacts("synthetic", 32, 16, 250),
    BoardFacts("notion_1 notion_2", 12, 8, 250, has_own_clock=True, trigger=9),
    BoardFacts("crown", 12, 8, 256, has_own_clock=True, trigger=9),
    BoardFacts("unicorn", 19, 8, 250, first=0, counter=15),
    BoardFacts("neuropawn_knight", 13, 8, 125, is_configured_running=True),
    BoardFacts("neuropawn_knight_imu", 22, 8, 125, is_configured_running=True),
    BoardFacts("muse_2 muse_s muse_2_bled muse_s_bled", 8, 4, 256),
    BoardFacts("muse_2016 muse_2016_bled", 7, 4, 256),
    BoardFacts("muse_s_athena", 11, 4, 256),
    BoardFacts("brainbit", 12, 4, 250),
    BoardFacts("brainbit_bled explore_4_chan", 8, 4, 250),
    BoardFacts("explore_8_chan explore_plus_8_chan", 12, 8, 250),
    BoardFacts("explore_plus_32_chan", 36, 32, 250),
    BoardFacts("callibri_eeg synchroni_uno_1_channels", 4, 1, 250),
    BoardFacts("synchroni_trio_3_channels", 6, 2, 250),
    BoardFacts("synchroni_octo_8_channels", 11, 7, 250),
    BoardFacts("pieeg synchroni_pento_8_channels ob5000_8_channels", 11, 8, 250),
    BoardFacts("ob3000_24_channels", 27, 23, 500),
    BoardFacts("enophone", 7, 4, 250),
    BoardFacts("biolistener", 13, 8, 500),
    BoardFacts("brainalive", 17, 8, 250),
    BoardFacts("aavaa_v3", 17, 8, 50),
    BoardFacts("ntl_wifi", 25, 8, 250),
    BoardFacts("freeeeg32 ironbci_32", 35, 32, 512),
    BoardFacts("freeeeg128", 131, 128, 256),
    _ant(411, 14, 8, 2000),
    _ant(430, 14, 8, 512),
    _ant(511, 34, 24, 4096),
    *(_ant(model, 70, 64, hz) for model, hz in ((211, 2000), (224, 16_000))),
    *(_ant(model, 38, 32, hz) for model, hz in ((212, 2000), (222, 16_000))),
    *(_ant(model, 22, 16, hz) for model, hz in ((213, 2000), (221, 16_000))),
    *(_ant(model, 62, 32, hz) for model, hz in ((214, 2000), (223, 16_000))),
    *(_ant(model, 94, 64, hz) for model, hz in ((215, 2000), (225, 16_000))),
)
# In digital mode, a Cyton's six spare bytes are the pins D11, D12, D13, D17, nothing, and D18.
_PIN_VALUES = np.array([1, 2, 4, 8, 0, 16])
_SPARE_BYTES_FOLLOW = 0xC1


def facts_of(name: str) -> BoardFacts:
    """A board that is newer than this table is taken to have nothing special."""
    known = (facts for facts in BOARDS if name in facts.names.split())
    return next(known, BoardFacts(name, 0, 0, 0))


class HardwareTriggers:
    """Turns a board's trigger input into markers, chunk by chunk."""

    def __init__(self, facts: BoardFacts) -> None:
        self._facts, self._channel = facts, TriggerChannel(2**32 - 1)
        self._is_analog = False

    def __call__(self, columns: Array, stamps: Array) -> list[Marker]:
        """`columns` is (time, the board's columns)."""
        if (trigger := self._facts.trigger) is not None:
            return self._channel(columns[:, trigger], stamps)
        if (pins := self._facts.pins) is None:
            return []
        has_bytes = columns[:, pins, None] == _SPARE_BYTES_FOLLOW
        spare = np.where(has_bytes, columns[:, pins + 1 : pins + 7], 0)
        self._is_analog |= bool((spare > 1).any())  # in analog mode, the same bytes are voltages
        return [] if self._is_analog else self._channel((spare > 0) @ _PIN_VALUES, stamps)
