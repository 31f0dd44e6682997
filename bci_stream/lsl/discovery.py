"""Find the live streams, and choose among them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bci_stream.config import Settings
from bci_stream.dsp.filterbank import check_rate
from bci_stream.engine.model import Model
from bci_stream.errors import UserError, listing
from bci_stream.lsl.lab_config import unicast_delay_s
from bci_stream.lsl.network import liblsl
from bci_stream.sources.channel_tags import described_channels
from bci_stream.sources.intake import Intake
from bci_stream.sources.layout import Layout
from bci_stream.sources.streams import Stream, eeg_candidates

# Outlets get this long to answer the last query of a look (one search for streams). A longer
# look would begin another round of queries, and pay for it without waiting for its answers.
_LOOK_S = 0.21
_ANSWER_S = 0.5
_MEASURE_S = 2.0
_MOST_CHANNELS = 100_000
# One-hot markers have a channel for each label, and so may have more than any amplifier.
_MOST_DESCRIBED = 10_000
_DESCRIPTION_DEPTH = 3


@dataclass(frozen=True, eq=False)
class LiveStream(Stream):
    """A stream found on LSL. `uid` identifies one run of one outlet.

    `source_id` cannot do that: some connectors share one between streams, or keep changing it.
    """

    uid: str
    host: str
    info: Any
    replay_speed: float

    @property
    def is_real_time(self) -> bool:
        return self.replay_speed == 1


class Scanner:
    """Looks at the network, asking each outlet for its description only once."""

    def __init__(self) -> None:
        self._known: dict[str, LiveStream] = {}
        self._least_wait_s = unicast_delay_s() + _LOOK_S

    def look(self, wait_s: float = 0.0) -> list[LiveStream]:
        wait_s = max(wait_s, self._least_wait_s)
        infos = {info.uid(): info for info in liblsl().resolve_streams(wait_s)}
        described = (self._known.get(uid) or _describe(info) for uid, info in infos.items())
        self._known = {stream.uid: stream for stream in described if stream}
        return sorted(self._known.values(), key=lambda stream: stream.name)


@dataclass(frozen=True)
class Choice:
    """The chosen stream, or a `problem`. `mistake` means that waiting is unlikely to cure it."""

    stream: LiveStream | None
    problem: str | None = None
    mistake: bool = False


def fitting_stream(
    streams: Sequence[LiveStream], settings: Settings, model: Model | None
) -> Choice:
    """The one stream that can be decoded, or why there is none."""
    fits: list[LiveStream] = []
    problems = []
    for stream in eeg_candidates(streams, settings.stream):
        try:
            intake = Intake(stream.layout, settings, model.montage if model else None)
            check_rate(stream.name, model.decoder.bands if model else (), intake.rate_hz)
            fits.append(stream)
        except UserError as error:
            problems.append(str(error))
    if len(fits) == 1:
        return Choice(fits[0])
    if fits:
        same = len({stream.name for stream in fits}) == 1
        remedy = "Close or rename all but one." if same else "Choose one with --stream."
        return Choice(None, f"Several streams fit: {listing(fits)}. {remedy}", mistake=True)
    return Choice(None, " ".join(problems[:3]) or None, mistake=bool(problems and settings.stream))


def opened_at(stream: LiveStream) -> float | None:
    """When its outlet was made, on our LSL clock. Finding out takes about 0.6 s."""
    try:
        inlet = liblsl().StreamInlet(stream.info, max_buflen=1, recover=False)
        return float(stream.info.created_at() + inlet.time_correction(_MEASURE_S))
    except RuntimeError:
        return None


def _describe(info: Any) -> LiveStream | None:
    """Fetch a stream's description. This does not open the stream, so a replay does not start."""
    lsl = liblsl()
    count = info.channel_count()
    description = None
    speed = 1.0
    if not 0 < count <= _MOST_CHANNELS or not 0 <= info.nominal_srate() < math.inf:
        return None  # nothing can be read from it
    if count <= _MOST_DESCRIBED:
        try:
            full = lsl.StreamInlet(info, max_buflen=1, recover=False).info(_ANSWER_S)
        except RuntimeError:  # all of pylsl's errors are RuntimeErrors
            return None
        with suppress(ValueError):
            speed = float(_text(full.desc().child_value, "replay_speed"))
        description = _tree(full.desc(), _DESCRIPTION_DEPTH)
    if not 0 < speed < math.inf:
        speed = 1.0
    channels = described_channels(description, count)
    layout = Layout(_text(info.name), info.nominal_srate(), *channels)
    is_text = info.channel_format() == lsl.cf_string
    host = _text(info.hostname)
    kind, source_id = _text(info.type), _text(info.source_id)
    return LiveStream(layout, kind, is_text, source_id, info.uid(), host, info, speed)


def _tree(element: Any, depth: int) -> Any:
    """An element in pyxdf's form: its children by their tag, or else its text."""
    children: dict[str, list[Any]] = {}
    child = element.first_child()
    while depth and not child.empty():
        if tag := _text(child.name):
            children.setdefault(tag, []).append(_tree(child, depth - 1))
        child = child.next_sibling()
    return children or _text(element.child_value)


def _text(getter: Any, *arguments: str) -> str:
    """Read a string from pylsl. Windows connectors write µV and the like in cp1252, not UTF-8."""
    try:
        return str(getter(*arguments))
    except UnicodeDecodeError as error:
        return bytes(error.object).decode("cp1252", errors="replace")
