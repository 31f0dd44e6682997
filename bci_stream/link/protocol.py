"""The wire format: one frame, holding the topic, a space and a JSON object."""

import json
import time
import uuid
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from bci_stream.events import (
    PROTOCOL_VERSION,
    Command,
    Decision,
    Ending,
    Feedback,
    Message,
    Movement,
    Outcome,
    Shift,
    Status,
)

_ENVELOPE = {
    "v": {"const": PROTOCOL_VERSION, "description": "The protocol's version."},
    "rig": {"type": "string", "description": "The rig's identity, which outlasts restarts."},
    "session": {"type": "string", "description": "New at each start of the service."},
    "seq": {"type": "integer", "description": "Counts messages of all topics from 0."},
    "time": {"type": "number", "description": "Unix time in seconds, for people."},
    "clock": {"type": "number", "description": "The service's monotonic clock, for ages."},
}


class Framer:
    def __init__(self, rig: str) -> None:
        self.rig = rig
        self.session = uuid.uuid4().hex
        self._seq = 0

    def frame(self, message: Message, clock: float | None = None) -> bytes:
        """Encode a message. Give `clock` if its content dates from earlier than now."""
        clock = time.monotonic() if clock is None else clock
        head = (
            f'{message.topic} {{"v":{PROTOCOL_VERSION},"rig":"{self.rig}",'
            f'"session":"{self.session}",'
            f'"seq":{self._seq},"time":{time.time():.6f},"clock":{clock:.6f},'
        )
        self._seq += 1
        try:
            body = message.model_dump_json()
        except ValueError:  # a file's name need not be Unicode
            body = json.dumps(message.model_dump(), ensure_ascii=False)
        return (head + body[1:]).encode(errors="replace")


def unframe(frame: bytes) -> tuple[str, dict[str, Any]]:
    """
    >>> unframe(b'status {"v": 1}')
    ('status', {'v': 1})
    """
    topic, _, body = frame.partition(b" ")
    if not isinstance(fields := json.loads(body), dict):
        raise ValueError("a message must be a JSON object")
    return topic.decode(), fields


MovementStage = Literal["begun"] | Ending


class MovementReport(BaseModel):
    """That a movement has begun, or how it ended. It may be repeated: its `id` tells it apart."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    id: str = Field(max_length=100)
    action: str = Field(max_length=200)
    stage: MovementStage
    confirmed: bool = False
    reason: str | None = Field(default=None, max_length=500)
    held_s: float | None = None


class DeviceReport(BaseModel):
    """A device's heartbeat. `id` is new at each start, and with a `problem` it is lost.

    `delivered` is for a device that says only which actions it has begun, and not how they ended.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    id: str = Field(max_length=64)
    name: str = Field(max_length=200)
    doing: str | None = Field(default=None, max_length=200)
    delivered: tuple[str, ...] = Field(default=(), max_length=16)
    movements: tuple[MovementReport, ...] = Field(default=(), max_length=16)
    actions: tuple[str, ...] | None = Field(default=None, max_length=256)
    problem: str | None = Field(default=None, max_length=500)


class ProtocolStep(BaseModel):
    """Says which console reports a step of a protocol, for which sitting. It counts from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    console: str = Field(max_length=64)
    sitting: str = Field(max_length=64)
    number: int = Field(ge=1)


class Request(BaseModel):
    """What the control socket takes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    do: Literal[
        "describe", "arm", "renew", "disarm", "freeze", "thaw", "reset", "truth",
        "load", "connect", "split", "participant", "set", "withdraw", "device", "step", "progress",
        "test",
    ]  # fmt: skip
    rig: str | None = None
    label: str = ""
    trial: int | None = None
    path: str = ""
    stream: str = ""
    clock: float | None = None
    lease: str = ""
    without_device: bool = False
    why: str = ""
    participant: str = ""
    changes: dict[str, Any] = {}
    device: DeviceReport | None = None
    console: str = ""
    step: ProtocolStep | None = None
    entry: dict[str, Any] = {}


def json_schema() -> dict[str, Any]:
    """A JSON Schema whose `$defs` hold each topic's object."""
    definitions: dict[str, Any] = {}
    for kind in (Decision, Command, Status, Shift, Feedback, Movement, Outcome):
        schema = kind.model_json_schema()
        definitions |= schema.pop("$defs", {})
        schema["properties"] = _ENVELOPE | schema["properties"]
        definitions[kind.topic] = schema | {"required": list(schema["properties"])}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "bci-stream messages",
        "anyOf": [{"$ref": f"#/$defs/{name}"} for name in definitions if name.islower()],
        "$defs": definitions,
    }
