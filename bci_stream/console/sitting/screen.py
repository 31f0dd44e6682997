"""The participant's screen: its WebSocket, which can only report and stop, and what it shows."""

import asyncio
import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from starlette.websockets import WebSocket, WebSocketDisconnect

from bci_stream.config import Frozen, validated
from bci_stream.errors import UserError
from bci_stream.safety.gate import NO_DOUBT
from bci_stream.therapy.protocols.protocol import REST, Words
from bci_stream.therapy.protocols.sequence import Phase, Sequence

# Silence for this long is a stall. It is under 2 s, so that a freeze of 2 s is always caught.
STALL_S = 1.5
_QUIET_S = 0.25
_UNREADABLE = 1003
Json = dict[str, Any]


class Report(Frozen):
    """All that the screen can say. `drawn_ms` is the Unix time at which `step` appeared."""

    do: Literal["renew", "drawn", "disarm"]
    visible: bool = False
    muted: bool = False
    step: int = 0
    drawn_ms: float = 0.0


class Screen:
    def __init__(self, link: WebSocket, on_report: Callable[["Screen", Report], None]) -> None:
        self._link, self._on_report = link, on_report
        self._trouble: str | None = "is hidden"
        self._heard_at = self._posted_at = -math.inf
        self._frame: Json = {}
        self._has_news = asyncio.Event()
        self.muted = False

    @property
    def trouble(self) -> str | None:
        """Why the screen may not be showing what it is sent."""
        silent = time.monotonic() - self._heard_at > STALL_S
        return self._trouble or ("stalled" if silent else None)

    def post(self, frame: Json) -> None:
        if frame != self._frame or time.monotonic() - self._posted_at > _QUIET_S:
            self._frame, self._posted_at = frame, time.monotonic()
            self._has_news.set()

    async def serve(self) -> None:
        await self._link.accept()
        posting = asyncio.create_task(self._keep_posted())
        try:
            async for text in self._link.iter_text():
                report = validated(Report, json.loads(text), "the report")
                if report.do == "renew":
                    self._trouble = None if report.visible else "was hidden"
                    self._heard_at, self.muted = time.monotonic(), report.muted
                self._on_report(self, report)
        except (ValueError, KeyError, RecursionError, UserError):
            await self._link.close(_UNREADABLE)
        finally:
            posting.cancel()
            self._trouble = "was closed or reloaded"

    async def _keep_posted(self) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):
            while await self._has_news.wait():
                self._has_news.clear()
                await self._link.send_text(json.dumps(self._frame))


class Shown(NamedTuple):
    picture: str
    words: str = ""
    side: str = "none"


def is_hit(decision: Json) -> bool:
    """Whether the cued class was decoded, and the gate had no doubt about the window.

    Rewarding a doubtful window would teach the participant to produce its artefact.
    """
    return decision["label"] == decision["cue"] and NO_DOUBT.issuperset(decision["refusals"])


def _picture_of(cue: str, words: Words, affected_side: str) -> Shown:
    sides = {"left": "left", "right": "right", "grasp": affected_side}
    picture = "rest" if cue == REST else "hand" if cue in sides else "move"
    return Shown(picture, words.for_cue(cue), sides.get(cue, "none"))


def _is_introducing(sequence: Sequence) -> bool:
    return sequence.phase is Phase.READY and not sequence.done


def introduced(sequence: Sequence, affected_side: str) -> list[Json]:
    """During the introduction, each picture that will come, with its words."""
    protocol = sequence.protocol
    if not (_is_introducing(sequence) and protocol.introduction_s) or sequence.is_free:
        return []
    return [_picture_of(cue, protocol.words, affected_side)._asdict() for cue in protocol.classes]


def shown(sequence: Sequence, affected_side: str, hit: bool, cued: str | None = None) -> Shown:
    """`hit` is the result of the trial that was `cued`, or if self-paced whether the hand moves."""
    words = sequence.protocol.words
    match sequence.phase:
        case Phase.DRAWING | Phase.CUE:
            return _picture_of(sequence.cue or "", words, affected_side)
        case Phase.FINISHED if sequence.calibrating and not sequence.is_in_page:
            return Shown("break", words.calibrated)
        case Phase.RESULT if sequence.calibrating:
            return Shown("blank", words.relax)
        case Phase.RESULT if hit and cued == REST:
            return Shown("rested", words.rested)
        case Phase.RESULT | Phase.FREE if hit:
            return Shown("hit", words.hit, affected_side)
        case Phase.RESULT:
            return Shown("miss", words.miss)
        case Phase.FREE:
            return Shown("hand", words.free, affected_side)
        case phase:
            return {
                Phase.READY: Shown("ready", words.ready),
                Phase.CROSS: Shown("cross"),
                Phase.GAP: Shown("blank"),
                Phase.BREAK: Shown("break", words.interval),
                Phase.PAUSED: Shown("paused", words.paused),
                Phase.CUT_SHORT: Shown("blank", words.waiting),
                Phase.FINISHED: Shown("finished", words.finished),
            }[phase]


def detail(sequence: Sequence, movements: int) -> str:
    """The smaller line under the words. It is empty throughout a trial."""
    words = sequence.protocol.words
    if _is_introducing(sequence):
        return words.free_introduction if sequence.is_free else words.introduction
    if sequence.phase not in (Phase.BREAK, Phase.FINISHED):
        return ""
    has_moved = movements and not sequence.calibrating
    return words.moved.replace("{moved}", str(movements)) if has_moved else words.effort
