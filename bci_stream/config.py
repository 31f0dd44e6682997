"""Settings: defaults, then a model's, then a TOML file, then the environment, then flags."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from bci_stream import limits
from bci_stream.complaints import complaint, misplaced
from bci_stream.errors import UserError
from bci_stream.text import lower_keys
from bci_stream.typed_toml import MaybeThousands, read_toml

PREFIX = "BCI_STREAM_"
MICROVOLTS_PER = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}


class Frozen(BaseModel):
    """A validated value. Keys and fixed choices may be in any letter case."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = lower_keys(values)
        for key, field in cls.model_fields.items():
            kinds: list[Any] = [*map(get_origin, (field.annotation, *get_args(field.annotation)))]
            if isinstance(values.get(key), str) and Literal in kinds:
                values[key] = values[key].lower()
            _check_typed(key, values.get(key), {field.annotation, *get_args(field.annotation)})
        return values


def _check_typed(key: str, value: object, kinds: set[Any]) -> None:
    """Refuse what TOML reads otherwise than it was meant."""
    if isinstance(value, MaybeThousands) and int in kinds:
        raise ValueError(f"{key} is a whole number: write it without a mark between thousands")
    if isinstance(value, str) and Path in kinds and re.search(r"[\b\t\n\f\r]", value):
        raise ValueError(f"a backslash in {key} was read as an escape: write the path with /")


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _microvolts(value: Any) -> Any:
    if isinstance(value, str):
        return MICROVOLTS_PER.get(value.lower().replace("µ", "u").replace("μ", "u"), value)
    return value


def check_code(code: str) -> str:
    """A participant's code names a folder, on any system.

    >>> check_code("P-017")
    'P-017'
    """
    reserved = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", code, re.IGNORECASE)
    if reserved or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", code):
        raise UserError(
            "Give the participant a code such as P017, never their name: up to 32 letters, "
            "digits, - and _."
        )
    return code


Side = Literal["left", "right", "both", "none"]
Code = Annotated[str, AfterValidator(check_code)]
Names = Annotated[tuple[str, ...], BeforeValidator(_split)]


class Settings(Frozen):
    """Every setting. Each docstring is that setting's line in the manual."""

    stream: str | None = None
    """Name of the EEG stream, live or in an XDF file. Without it, the one that fits."""
    markers: str | None = None
    """Name of the marker stream. Without it, every stream that carries markers."""
    network: bool = False
    """Look for LSL streams on the whole network, not only on this machine."""
    keep_waiting: bool = False
    """At start-up, wait in place of exiting when streams are ambiguous or do not fit."""
    channels: Names = ()
    """The EEG channels to use, by label or by position from 1 (`C3,Cz,C4` or `1-8`)."""
    names: Names = ()
    """Labels for the first channels in order, or single ones as `3=Cz` or `A19=Pz`."""
    unit: Annotated[Annotated[float, Field(gt=0)] | None, BeforeValidator(_microvolts)] = None
    """`V`, `mV`, `uV`, `nV`, or microvolts per count. Without it, declared or inferred."""
    rate_hz: float | None = Field(default=None, gt=0, le=limits.RATE_HZ)
    """The true sampling rate, where a source lacks one or declares a wrong one."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark of a text file that could be read both ways."""
    code_page: str = "cp1252"
    """The encoding of a text export that is not Unicode, such as `cp1251` or `gbk`."""
    eeg_variable: str | None = None
    """The EEG's variable in a MATLAB or NumPy file, such as `data.2.X`."""
    marker_variables: Names = ()
    """Its labels, for each sample or trial (`y`), or its positions and codes (`mrk.pos,mrk.y`)."""
    array_axes: Names = ()
    """The order of that EEG's axes, such as `trials,channels,time`."""
    epoch_start_s: float = Field(default=0.0, ge=-60, le=60)
    """Seconds from the cue to the first sample of such a trial, or of a one-trial file."""
    labels: str | None = None
    """A file of labels, in which `{}` is the recording's name; or `name`, for one-trial files."""
    trigger: str | None = None
    """The channel that carries markers, by label or position."""
    trigger_mask: int = Field(default=0xFFFF, gt=0, lt=2**32)
    """The bits of a trigger channel that are the marker; the others are status."""
    marker_field: str | None = None
    """The key of a JSON marker, or the position from 1 in a delimited one, that holds the class."""
    marker_offset_s: float = Field(default=0.0, ge=-10, le=10)
    """Seconds from a marker's stamp to the cue that the person saw."""
    marker_repeat_s: float = Field(default=0.25, ge=0, le=10)
    """A marker that repeats within this time is the same cue."""

    stall_s: float = Field(default=0.8, gt=0, le=60)
    """EEG that stops, or lags, for this long is a fault."""
    artefact_ratio: float = Field(default=6.0, gt=1)
    """A window this many times a channel's usual level is withheld; at half, it only decides."""
    scale_ratio: float = Field(default=8.0, gt=1)
    """EEG this many times larger or smaller than the calibration is a fault."""
    min_live_share: float = Field(default=0.7, gt=0, le=1)
    """The share of the model's channels that must work for decoding to go on."""
    max_lost_s: float = Field(default=0.1, ge=0)
    """A window that lost more EEG than this is withheld."""
    rate_tolerance: float = Field(default=0.1, gt=0)
    """A delivered rate off the declared one by more than this share is a fault."""

    armed: bool = False
    """Start armed."""
    rearm: bool = False
    """Arm again, without the operator, when a fault clears."""
    min_confidence: float = Field(default=0.7, ge=0, le=1)
    """The probability that a cued decision needs. Under 0.7, it no longer rises with rest's."""
    false_rate: float | None = Field(default=None, gt=0, le=0.5)
    """The share of cues that may command for a person who does nothing. It sets the threshold."""
    evidence_threshold: float | None = Field(default=None, gt=0, le=1)
    """The evidence that a self-paced command needs. Without it, the model's."""
    cued_only: bool = False
    """Command only the class that was cued."""
    no_action: Names = ()
    """Classes that never command, as the model's idle class does not. A protocol sets `rest`."""
    early: bool = False
    """Decide as soon as the evidence suffices, from 1.5 s after the cue on."""
    feedback_hz: float = Field(default=0.0, ge=0, le=16)
    """How many `feedback` messages to send each second of a cued window."""
    refractory_s: float | None = Field(default=None, ge=0)
    """The least time between commands. Without it, the preset's."""
    ttl_ms: int = Field(default=500, gt=0, le=60_000)
    """How long after its window closed a command may leave, and a device act on it."""
    settle_s: float = Field(default=1.5, ge=0, le=10)
    """After a movement has ended, the EEG is not decoded for this long."""
    movement_s: float = Field(default=0.0, ge=0, le=10)
    """How long each command moves a device that does not announce itself."""
    adapt: bool = True
    """Adapt to drift. When false, the decoder starts frozen."""
    supervised: bool = False
    """Learn from each cue's class once its decision is out."""
    rest_anchor: bool = True
    """Anchor adaptation to the rest class. Without it, a person who does nothing is rewarded."""

    publish: str = "tcp://127.0.0.1:5556"
    """The ZeroMQ endpoint for messages."""
    control: str | None = None
    """The ZeroMQ endpoint for control. Without it, the port after `publish`."""
    rig: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_.-]{1,64}$")
    """The rig's identity. Given it, a client obeys only that rig's service. `start` sets it."""
    secret_key: Path | None = None
    """This side's CURVE secret key file."""
    allowed_keys: Path | None = None
    """For the service: a folder of the public keys of the clients that may connect."""
    server_key: Path | None = None
    """For a client: the service's public key file."""
    insecure: bool = False
    """Allow endpoints beyond loopback without CURVE."""
    lsl_outlet: str | None = None
    """Also send decisions as an LSL marker stream of this name."""
    metrics_port: int | None = Field(default=None, gt=0, lt=65536)
    """Serve Prometheus metrics on this port."""
    metrics_host: str = "127.0.0.1"
    """The address on which metrics are served."""

    sessions: Path = Path("sessions")
    """The folder in which each run makes its session folder."""
    participant: Code | None = None
    """The code of whoever is trained or decoded. Another's model is refused."""
    side: Side | None = None
    """The affected side, to which a starter is mirrored. Without it, the participant's own."""
    record: bool = True
    """Write a session folder."""
    resume: Literal["auto", "always", "never"] = "auto"
    """Start from this model's last checkpoint; `auto` does while the same stream still runs."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least serious log line to show."""

    decoder: dict[str, Any] = Field(default_factory=dict)
    """For `train`: a table of changes to the preset."""

    def for_model(self) -> dict[str, Any]:
        """The settings that a model keeps: those given that describe the task, not the rig."""
        return self.model_dump(mode="json", include=self.model_fields_set & _KEPT_BY_MODELS)

    def with_absolute_paths(self) -> Self:
        """For a program that runs in another folder."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        paths = {key: value.absolute() for key, value in given.items() if isinstance(value, Path)}
        return self.model_copy(update=paths)

    def over(self, stored: Mapping[str, Any]) -> Self:
        """These settings, with a model's in place of the defaults."""
        kept = {key: value for key, value in stored.items() if key in _KEPT_BY_MODELS}
        given = self.model_dump(include=self.model_fields_set)
        return validated(type(self), kept | given, "the model's settings")


_KEPT_BY_MODELS = frozenset(
    {"marker_field", "marker_offset_s", "marker_repeat_s", "trigger_mask"}
    | {"artefact_ratio", "scale_ratio", "min_live_share", "max_lost_s", "rate_tolerance"}
    | {"min_confidence", "cued_only", "refractory_s", "ttl_ms", "adapt", "supervised", "early"}
    | {"false_rate"}
)
# What holds for one amplifier only.
OF_THE_AMPLIFIER = ("names", "channels", "rate_hz", "unit", "trigger")
# What a control request may change during a sitting.
CHANGEABLE = frozenset(
    {"min_confidence", "false_rate", "evidence_threshold"}
    | {"early", "cued_only", "supervised", "feedback_hz", "no_action"}
)
# What a recording's decisions depend on, once it has been read.
DECIDING = (
    _KEPT_BY_MODELS | CHANGEABLE | {"rest_anchor", "settle_s", "movement_s", "channels", "names"}
) - {"feedback_hz"}
M = TypeVar("M", bound=BaseModel)


def validated(kind: type[M], values: Any, origin: str) -> M:
    """Validate `values`, turning the first complaint into one line that names the key."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise UserError(complaint(kind, error, origin)) from error


def load_settings(
    file: Path | None = None, assignments: list[str] | None = None, **flags: Any
) -> Settings:
    """Merge the layers. `assignments` are `key=value` texts; a flag of None was not given."""
    layers = {
        str(file): lower_keys(read_toml(file)) if file else {},
        f"the {PREFIX}* variables": _from_environment(),
        "--set": _from_assignments(assignments or []),
        "the flags": {key: value for key, value in flags.items() if value is not None},
    }
    merged: dict[str, Any] = {}
    for origin, layer in layers.items():
        decoder = lower_keys(validated(Settings, layer, origin).decoder)
        # Only `train` reads this table, so no other command would notice.
        if stray := sorted(decoder.keys() & Settings.model_fields.keys() - {"refractory_s"}):
            raise UserError(misplaced(stray[0], "decoder", origin))
        merged |= layer | {"decoder": merged.get("decoder", {}) | decoder}
    return Settings(**merged)


def _from_environment() -> dict[str, Any]:
    return {
        name.removeprefix(PREFIX).lower(): value
        for name, value in os.environ.items()
        if name.startswith(PREFIX) and not name.startswith(f"{PREFIX}TEST_") and value
    }


def _from_assignments(assignments: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    decoder: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UserError(f"--set {assignment!r} has no value. Write --set KEY=VALUE.")
        if not key.startswith("decoder."):
            values[key] = text
            continue
        try:
            decoder[key.removeprefix("decoder.")] = tomllib.loads(f"v = {text}")["v"]
        except tomllib.TOMLDecodeError:
            decoder[key.removeprefix("decoder.")] = text
    return {"decoder": decoder} | lower_keys(values)
