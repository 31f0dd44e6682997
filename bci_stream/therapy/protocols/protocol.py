"""A protocol: what a sitting asks of the participant, how often, and in which words."""

import math
import random
import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from bci_stream import limits
from bci_stream.config import Frozen, validated
from bci_stream.errors import UserError, listing
from bci_stream.events import STOP
from bci_stream.sources.markers import CROSS, END
from bci_stream.text import lower_keys
from bci_stream.typed_toml import read_toml

REST = "rest"
_BUILT_IN = Path(__file__).parent
# A cue stays this long after its window, so that the decision comes while it is on the screen.
_DECIDING_S = 0.25

Phrase = Annotated[str, Field(max_length=120)]


def _class_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_-]{0,31}", name):
        raise ValueError("write a class as one word in small letters, such as grasp")
    return name


ClassName = Annotated[str, AfterValidator(_class_name)]


_CUE_WORDS = {
    "grasp": "Imagine closing your hand",
    "left": "Imagine your left hand",
    "right": "Imagine your right hand",
    "foot": "Imagine moving your feet",
    REST: "Let your hands lie at rest",
}


_RELATED = {
    "free_introduction": "free",
    "waiting": "paused",
    "outage": "paused",
    "rested": "relax",
    "calibrated": "interval",
}


class Words(Frozen):
    """All that the participant's screen says. An empty text shows nothing."""

    cues: dict[str, Phrase] = Field(default_factory=dict)
    """A table with the words under each class's cue. Each class has some by default."""
    introduction: Annotated[str, Field(max_length=400)] = (
        "When you see a hand, imagine the movement without making it. When you see waves, rest."
    )
    """Before the first trial."""
    free_introduction: Annotated[str, Field(max_length=400)] = (
        "No pictures will tell you when. Imagine the movement whenever you like, and rest between."
    )
    """Before the first self-paced run."""
    waiting: Phrase = "Please wait. We will begin soon."
    """While no protocol runs."""
    outage: Phrase = "One moment, please. You can relax."
    """While the screen has lost the console."""
    ready: Phrase = "Get ready"
    """Before a run, and on resuming."""
    hit: Phrase = "Well done"
    """The cued class was decoded, with the threshold's confidence."""
    rested: Phrase = "Nicely relaxed"
    """In its place, after a cue to rest."""
    miss: Phrase = "Not this time"
    """It was not, or the gate doubted the signal or the cue."""
    cut_short: Phrase = "The device did not finish. That was not your doing."
    """In place of `hit`, if the movement was cut short or did not begin."""
    relax: Phrase = "Relax"
    """After a calibration's cue, which has no result."""
    free: Phrase = "When you like, imagine closing your hand"
    """During a self-paced run."""
    interval: Phrase = "Take a break"
    """During a break."""
    moved: Phrase = "Movements that you have made so far: {moved}"
    """At a break and at the end, if the hand has moved. `{moved}` counts completed movements."""
    effort: Phrase = "Thank you for your effort. Every try helps."
    """There, if it has not moved, and in a calibration."""
    paused: Phrase = "Paused"
    """While paused."""
    calibrated: Phrase = "The first part is done. Rest until we go on."
    """At the end of a calibration."""
    finished: Phrase = "All done. Thank you."
    """At the end."""
    stop: Phrase = "Stop"
    """On the Stop button."""

    @model_validator(mode="before")
    @classmethod
    def _in_the_labs_own_language(cls, given: Any) -> Any:
        """Where a lab has put a phrase in its own words, that also stands for the related ones."""
        if not isinstance(given, dict):
            return given
        own = lower_keys(given)
        return {key: own[near] for key, near in _RELATED.items() if near in own} | own

    def for_cue(self, cue: str) -> str:
        return self.cues.get(cue, _CUE_WORDS.get(cue, cue.replace("_", " ").capitalize()))


class Protocol(Frozen):
    """Each docstring is that key's line in the manual."""

    about: Phrase = ""
    """One line for the operator's list."""
    classes: tuple[ClassName, ...] = Field(min_length=2, max_length=limits.CLASSES)
    """What is cued, in lower case. `rest` never moves the device."""
    self_paced: bool = False
    """Only the calibration is cued. In a run, the participant tries when they like."""
    runs: int = Field(default=3, ge=1, le=50)
    """Runs in a sitting, with a break between them."""
    trials: int = Field(default=10, ge=1, le=100)
    """Trials of each class in a cued run."""
    rest_share: float | None = Field(default=None, ge=0.1, le=0.5)
    """The share of a cued run that is rest. `trials` then counts each other class's."""
    run_s: float = Field(default=180.0, ge=1, le=3600)
    """The length of a self-paced run."""
    calibration_runs: int = Field(default=2, ge=1, le=50)
    """Runs in a calibration."""
    calibration_trials: int = Field(default=10, ge=1, le=100)
    """Trials of each class in each of them."""
    ready_s: float = Field(default=3.0, ge=0, le=60)
    """Time to get ready before a run, and on resuming."""
    introduction_s: float = Field(default=0.0, ge=0, le=120)
    """Added to that before the first trial, to read the introduction."""
    cross_s: float = Field(default=1.5, ge=0, le=60)
    """The cross before each cue."""
    cue_s: float = Field(default=4.0, gt=0, le=60)
    """The longest that a cue stays. A decision ends it."""
    window_s: tuple[float, float] = (0.5, 3.5)
    """The seconds after the cue that a calibration is trained on."""
    result_s: float = Field(default=2.0, ge=0, le=60)
    """How long the result stays."""
    gap_s: float = Field(default=1.5, ge=0, le=60)
    """The empty screen after it. Up to half as much again is added at random."""
    break_s: float = Field(default=60.0, ge=0, le=3600)
    """The break between cued runs."""
    threshold: float | None = Field(default=None, gt=0, le=1)
    """`min_confidence`, or if self-paced `evidence_threshold`. Without it, the service's."""
    false_rate: float | None = Field(default=None, gt=0, le=0.5)
    """In place of `threshold`: the share of cues that may move a person who does nothing."""
    early: bool = True
    """Cued runs: decide as soon as the evidence suffices."""
    cued_only: bool = True
    """Cued runs: command only the class that was cued."""
    supervised: bool = True
    """Cued runs: learn from each cue once its decision is out."""
    feedback_hz: float = Field(default=16.0, ge=0, le=16)
    """Cued runs: how often the feedback moves. 0 shows none."""
    sound: bool = False
    """A soft tone with each cue, the same for every class."""
    language: str = Field(default="", pattern=r"^[A-Za-z0-9-]{0,35}$")
    """The words' language, such as `de` or `ja`, for fonts and screen readers."""
    words: Words = Field(default_factory=Words)
    """The table below."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        start_s, stop_s = self.window_s
        if len(set(self.classes) - {STOP, CROSS, END}) < len(self.classes):
            raise ValueError("classes must differ, and none may be named stop, cross or end")
        if self.self_paced and REST not in self.classes:
            raise ValueError("a self-paced protocol needs the class rest")
        if self.false_rate and (self.self_paced or REST not in self.classes):
            raise ValueError("false_rate is measured on rest cues, so it needs cued runs with rest")
        if self.rest_share and (self.self_paced or REST not in self.classes):
            raise ValueError("rest_share needs cued runs with the class rest")
        if self.false_rate and self.threshold:
            raise ValueError("give either threshold or false_rate")
        if not 0 <= start_s <= stop_s - 0.25 or stop_s > limits.WINDOW_S:
            raise ValueError(f"window_s must last 0.25 s or more, within 0 to {limits.WINDOW_S:g}")
        if stop_s > self.cue_s:
            raise ValueError(f"cue_s must be at least {stop_s:g}, to cover window_s")
        if strangers := sorted(self.words.cues.keys() - set(self.classes)):
            if known := {*Words.model_fields, *type(self).model_fields}.intersection(strangers):
                raise ValueError(
                    f"{min(known)} is under [words.cues]. Move it up, to its own table"
                )
            raise ValueError(f"words.cues has {listing(strangers)}, which classes has not")
        return self

    def resized(self, calibrating: bool, runs: int | None, trials: int | None) -> Self:
        """With another number of runs, or of trials of each class in a run."""
        prefix = "calibration_" if calibrating else ""
        sizes = {f"{prefix}runs": runs, f"{prefix}trials": trials}
        given = {key: size for key, size in sizes.items() if size is not None}
        return validated(type(self), self.model_dump() | given, "the page")

    @property
    def has_useless_threshold(self) -> bool:
        """Whether its threshold is one that even a guess would pass."""
        return not self.self_paced and (self.threshold or 1) <= 1 / len(self.classes)

    @property
    def longest_cue_s(self) -> float:
        """With the moment that a decision on the whole window takes to arrive."""
        return max(self.cue_s, self.window_s[1] + _DECIDING_S)

    def order(self, calibrating: bool, chance: random.Random) -> list[list[str | None]]:
        """Each run's cues. A self-paced run is one trial without a cue.

        Cues are shuffled in small blocks, so that the mix holds throughout, with no long streak.
        """
        if self.self_paced and not calibrating:
            return [[None] for _ in range(self.runs)]
        blocks = self._blocks(calibrating)
        return [
            [cue for block in blocks for cue in chance.sample(block, len(block))]
            for _ in range(self.calibration_runs if calibrating else self.runs)
        ]

    def _blocks(self, calibrating: bool) -> list[tuple[str, ...]]:
        """A run's cues, in blocks with about two of the rarest class each."""
        each = self.calibration_trials if calibrating else self.trials
        if calibrating or self.rest_share is None:
            return [self.classes * min(2, left) for left in range(each, 0, -2)]
        movements = tuple(name for name in self.classes if name != REST)
        rests_per_round = len(movements) * self.rest_share / (1 - self.rest_share)
        edges = [*range(0, each, max(2, round(2 / rests_per_round))), each]
        rests = [math.ceil(edge * rests_per_round - 1e-9) for edge in edges]
        return [
            movements * (stop - start) + (REST,) * (after - before)
            for (start, stop), (before, after) in zip(pairwise(edges), pairwise(rests), strict=True)
        ]

    def minutes(self, calibrating: bool) -> int:
        """About how long it takes, if no decision comes early."""
        trial_s = self.cross_s + self.cue_s + self.result_s + 1.25 * self.gap_s
        runs = self.order(calibrating, random.Random())
        trials_s = sum(trial_s if cue else self.run_s for run in runs for cue in run)
        return math.ceil(
            (
                self.introduction_s
                + trials_s
                + len(runs) * (self.ready_s + self.break_s)
                - self.break_s
            )
            / 60
        )

    def check_model(self, task: dict[str, Any] | None) -> None:
        """`task` is the service's description of its model."""
        remedy = "Load another model, or calibrate with this protocol."
        if task is None:
            raise UserError("No model is loaded. Load one, or calibrate first.")
        if task["self_paced"] != self.self_paced:
            kinds = ("self-paced", "cued") if task["self_paced"] else ("cued", "self-paced")
            raise UserError(f"The model is {kinds[0]}, and the protocol is {kinds[1]}. {remedy}")
        if set(task["classes"]) != set(self.classes):
            raise UserError(
                f"The model knows {listing(task['classes'])}, and the protocol asks for "
                f"{listing(self.classes)}. {remedy}"
            )
        if self.self_paced:
            return
        if not all(task["markers"]):
            raise UserError(f"The model learnt rest from pauses, so it has no cue for it. {remedy}")
        if task["window_s"][1] + _DECIDING_S > self.longest_cue_s:
            raise UserError(
                f"The model decides {task['window_s'][1]:g} s after the cue, and the protocol's "
                f"cue stays only {self.cue_s:g} s. {remedy}"
            )


def protocol_files(root: Path | None) -> dict[str, Path]:
    """Protocol files by name. One in `root / "protocols"` overrides a built-in one."""
    folders = [_BUILT_IN, root / "protocols"] if root else [_BUILT_IN]
    files: dict[str, Path] = {}
    for path in (path for folder in folders for path in sorted(folder.glob("[!.]*"))):
        if named := re.fullmatch(r"(?i)(.+?)(\.toml)+(\.txt)?", path.name):
            proper = path.with_name(f"{named[1]}.toml")
            files[named[1]] = proper if proper.is_file() else path
    return files


def load_protocol(name: str, root: Path | None = None) -> Protocol:
    """
    >>> load_protocol("affected-hand").classes
    ('grasp', 'rest')
    """
    files = protocol_files(root)
    if name not in files:
        raise UserError(f"There is no protocol {name!r:.60}. Choose one of: {listing(files)}.")
    return validated(Protocol, read_toml(files[name]), str(files[name]))


def list_protocols(root: Path | None) -> list[dict[str, Any]]:
    """A row for each protocol. A file that cannot be used is listed with its `error`."""
    rows: list[dict[str, Any]] = []
    for name in protocol_files(root):
        try:
            protocol = load_protocol(name, root)
        except UserError as error:
            rows.append({"name": name, "about": "", "classes": [], "error": str(error)})
            continue
        shown = {"about", "classes", "self_paced", "runs", "trials"}
        rows.append(
            {"name": name}
            | protocol.model_dump(
                mode="json", include=shown | {"calibration_runs", "calibration_trials"}
            )
            | {"minutes": protocol.minutes(False), "calibration_minutes": protocol.minutes(True)}
        )
    return rows
