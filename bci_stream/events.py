"""What the engine takes and gives. Those with a `topic` are the protocol's messages."""

from typing import ClassVar, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict

from bci_stream.reasons import Code, Reason

PROTOCOL_VERSION = 1
STOP = "stop"
WITHDRAWN = Reason(Code.WITHDRAWN, "the cue was withdrawn")
_USUALLY_LIKE_REST = 0.25

State = Literal["waiting", "ready", "stalled", "lagging", "bad-signal", "stopped"]
Ending = Literal["completed", "cut-short", "not-begun"]


class Marker(NamedTuple):
    time: float
    text: str


class Provenance(NamedTuple):
    """What is known of a marker besides its stamp.

    Live, that is the uid of its `stream` (empty for a trigger channel) and when it `arrived`. A
    file may give a reason to `doubt` the stamp, and may even show that it is `misplaced`. A
    session's file also keeps the gate's `source_doubt`.
    """

    stream: str = ""
    arrived: float | None = None
    doubt: str = ""
    misplaced: bool = False
    source_doubt: str = ""


class JudgedCue(NamedTuple):
    """The live gate's doubts about the marker at `time`. A file alone could not show them."""

    time: float
    source_doubt: str
    cue_doubt: str


class Value(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Message(Value):
    topic: ClassVar[str]


class Decision(Message):
    """The decoder's opinion of one cue or sliding window."""

    topic: ClassVar[str] = "decision"

    trial: int
    """Counts decisions from 0."""
    onset: float
    """The cue's time, or the sliding window's end, on the EEG's clock."""
    decided_s: float | None = None
    """From the cue to the last sample that was used; null without a cue or without samples."""
    label: str | None = None
    """The class; null when withheld."""
    probabilities: dict[str, float] | None = None
    """By class; null when withheld."""
    reason: str | None = None
    """Why the decision is withheld."""
    reason_code: str | None = None
    no_command: str | None = None
    """Why no command follows; null when one does. It is the first of the `refusals`."""
    refusals: dict[str, str] = {}
    """Every reason why no command follows: its code, and its sentence."""
    action: str | None = None
    """What the command that follows asks for. Self-paced, it can differ from `label`."""
    cue: str | None = None
    """The class that was cued."""
    evidence: dict[str, float] | None = None
    """Self-paced: what is compared with the threshold, by class."""
    left_out: tuple[str, ...] = ()
    """Dead channels that it was decided without."""
    threshold: float | None = None
    """Cued: the probability that `label` needed."""
    rest_would_move: float | None = None
    """For a rest cue: the chance that this EEG would have commanded after a cue to move."""
    like_rest: bool | None = None
    """For a cue to move, with a rest class: whether the attempts before it looked like rest."""

    @property
    def was_disarmed(self) -> bool:
        return self.no_command == "disarmed"


class AttemptCount(Value):
    """How often attempts moved the device, beside how often rest would have."""

    attempts: int = 0
    """Those made while armed."""
    moved: int = 0
    """The attempts that commanded."""
    rests: int = 0
    rests_moved: float = 0.0
    """How many rest cues would have commanded, had they been cues to move."""
    like_rest: int = 0
    """The attempts that came while attempts looked like rest."""

    def after(self, decision: Decision) -> "AttemptCount":
        is_attempt = decision.like_rest is not None and not decision.was_disarmed
        return AttemptCount(
            attempts=self.attempts + is_attempt,
            moved=self.moved + (is_attempt and decision.action is not None),
            rests=self.rests + (decision.rest_would_move is not None),
            rests_moved=self.rests_moved + (decision.rest_would_move or 0.0),
            like_rest=self.like_rest + (is_attempt and bool(decision.like_rest)),
        )

    @property
    def warning(self) -> str | None:
        """For a whole sitting. A few poor attempts in a row are usual, and give none."""
        if self.like_rest <= _USUALLY_LIKE_REST * self.attempts:
            return None
        return (
            f"attempts could not be told from rest during {self.like_rest} of {self.attempts} "
            "cues, so movements then were a matter of chance"
        )


class Feedback(Message):
    """How a cued trial is going, smoothed for a display. It must never move a device."""

    topic: ClassVar[str] = "feedback"

    trial: int
    """The number that this trial's decision will have."""
    probabilities: dict[str, float]
    """By class."""
    elapsed_s: float
    """Since the cue."""


class Command(Message):
    """The device should act."""

    topic: ClassVar[str] = "command"

    action: str
    """A class name, or `stop`."""
    ttl_ms: int
    """Do not act once the message is older than this. A stop never expires."""
    age_ms: float | None = None
    """The age of the window's last sample at `clock`. It counts toward `ttl_ms`."""
    onset: float | None = None
    """When the decision's window ended, on the EEG's clock."""
    reason: str | None = None
    """Why, for a stop."""
    reason_code: str | None = None


class Shift(Message):
    """A step of shift detection and retraining."""

    topic: ClassVar[str] = "shift"

    stage: Literal["warning", "confirmed", "retrained", "rejected", "failed"]
    trial: int
    value: float | None = None
    """The charted value."""
    limit: float | None = None
    """The limit that it crossed."""
    p_value: float | None = None
    """From Hotelling's test."""
    training_trials: int | None = None
    """The size of the training set."""
    reason: str | None = None
    """Why a retraining was rejected, or failed."""


class ChartPoint(Value):
    """One trial on the EWMA chart."""

    trial: int
    value: float
    expected: float
    margin: float


class Movement(Message):
    """A device has begun a movement."""

    topic: ClassVar[str] = "movement"

    device: str
    action: str
    id: str | None = None
    """Its `outcome` has the same. Null if the device does not say how movements end."""
    confirmed: bool = False
    """Whether the hardware answered. Otherwise the command was only sent to it."""


class Outcome(Message):
    """How a movement ended. One that was `not-begun` had no `movement` message."""

    topic: ClassVar[str] = "outcome"

    device: str
    action: str
    id: str
    ending: Ending
    reason: str | None = None
    """Why it was cut short, or not begun."""
    confirmed: bool = False
    """Whether the hardware answered the release."""
    held_s: float | None = None
    """From its beginning until it was told to let go; null if that is not known."""


class DeviceState(Value):
    """A device that has announced itself."""

    name: str
    present: bool
    doing: str | None = None
    """The action that it is holding."""
    problem: str | None = None
    """Why it is not present."""
    actions: tuple[str, ...] | None = None
    """The classes that the present devices act on; null if one has not said."""


class Status(Message):
    """The heartbeat."""

    topic: ClassVar[str] = "status"

    state: State
    """`ready` only while fresh, usable EEG flows."""
    reason: str | None = None
    """Why it is not ready."""
    reason_code: str | None = None
    armed: bool = False
    adapting: bool = False
    warnings: tuple[str, ...] = ()
    """What is wrong without stopping decoding."""
    stream: str | None = None
    """The EEG stream's name."""
    marker_streams: tuple[str, ...] = ()
    delivered_hz: float | None = None
    lost_samples: int = 0
    latency_ms: float | None = None
    """For the last decision, from its last sample's arrival to its publication."""
    chart: ChartPoint | None = None
    """The newest point on the EWMA chart."""
    model: str | None = None
    """The model's path; null while only recording."""
    participant: str | None = None
    """The code of whose sitting this is."""
    device: DeviceState | None = None
    """All devices taken together: lost if any is. Null while none has announced itself."""
    devices: tuple[DeviceState, ...] = ()
    """Each device by itself."""
    moving: bool = False
    """A movement has yet to end and settle, and until then the EEG is not decoded."""
    attempts: AttemptCount | None = None
    """Since the model was loaded or reset; null unless it is cued and has a rest class."""


class Instruction(Value):
    """Something done to the engine from outside. A session's recording keeps each one."""

    kind: Literal[
        "arm", "disarm", "freeze", "thaw", "reset", "truth", "hold", "release", "give-up", "set",
        "moving",
    ]  # fmt: skip
    text: str = ""
    """The class for `truth`; the reason for `disarm`, `hold` and `give-up`; settings as JSON for
    `set`; seconds for `moving`."""
    trial: int | None = None
    """For `truth`; without it, the latest."""
    code: str = Code.UNKNOWN
    """That of the reason."""

    @classmethod
    def because(cls, reason: Reason, kind: Literal["disarm", "hold", "give-up"]) -> Self:
        return cls(kind=kind, text=reason, code=reason.code)

    @property
    def reason(self) -> Reason:
        return Reason(self.code, self.text)


Event = Decision | Feedback | Command | Shift | ChartPoint
