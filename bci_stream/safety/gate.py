"""The one gate: a command leaves only if every row of `CONDITIONS` holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

UNKNOWN = "not known to hold"
_DISARMED = "disarmed"
SAME_SOURCE, CUE_PLACED = "same-source", "cue-placed-surely"
# The codes of the conditions that only a live service can fail. An evaluation takes them to hold.
LIVE_ONLY = frozenset({"armed", "no-stop", "lease-held", "fresh-window"})
# The codes of the conditions that cast no doubt on the decision itself.
NO_DOUBT = frozenset({"armed", "no-stop", "lease-held", "not-idle", "rested"})


class Facts(NamedTuple):
    """The gate's inputs for one decision. None means unknown, and fails its condition.

    A `_doubt` is empty where there is none, and otherwise says what is wrong.
    """

    # From whoever feeds the engine, as only they have a clock and see the sources.
    stop_asked: bool | None = None
    lease_lapsed: bool | None = None
    source_doubt: str | None = None
    cue_doubt: str | None = None
    age_s: float | None = None
    # From the engine.
    armed: bool | None = None
    ttl_s: float | None = None
    noise_doubt: str | None = None
    artefact_doubt: str | None = None
    familiar: bool | None = None
    idle: bool | None = None
    confidence_doubt: str | None = None
    cued_only: bool | None = None
    as_cued: bool | None = None
    attempt_spent: bool | None = None
    since_command_s: float | None = None
    refractory_s: float | None = None


@dataclass(frozen=True)
class Condition:
    """`objection` gives the words for a refusal, "" if the condition holds, or None if unknown."""

    name: str
    meaning: str
    objection: Callable[[Facts], str | None]

    @property
    def code(self) -> str:
        return self.name.lower().replace(" ", "-")


def _if(fact: bool | None, words: str) -> str | None:
    if fact is None:
        return None
    return words if fact else ""


def _unless(fact: bool | None, words: str) -> str | None:
    return None if fact is None else _if(not fact, words)


def _stale(facts: Facts) -> str | None:
    if facts.age_s is None or facts.ttl_s is None:
        return None
    if facts.age_s <= facts.ttl_s:
        return ""
    return f"the window is stale: it closed {facts.age_s:.1f} s ago, which is over ttl_ms"


def _uncued(facts: Facts) -> str | None:
    if facts.cued_only is False:
        return ""
    return _unless(facts.as_cued, "not the class that was cued")


def _refractory(facts: Facts) -> str | None:
    if facts.since_command_s is None or facts.refractory_s is None:
        return None
    return _unless(facts.since_command_s >= facts.refractory_s, "within the refractory time")


CONDITIONS = (
    Condition(
        "armed",
        "The service is armed, and no fault has come since.",
        lambda facts: _unless(facts.armed, _DISARMED),
    ),
    Condition(
        "no stop",
        "No Stop has been received, even one that the processing loop has yet to act on.",
        lambda facts: _if(facts.stop_asked, _DISARMED),
    ),
    Condition(
        "lease held",
        "Whoever armed under a lease is still renewing it.",
        lambda facts: _if(facts.lease_lapsed, "the lease has lapsed"),
    ),
    Condition(
        "same source",
        "The cue is from markers that surely belong to the armed amplifier.",
        lambda facts: facts.source_doubt,
    ),
    Condition(
        "fresh window",
        "The window's last sample was taken within `ttl_ms`.",
        _stale,
    ),
    Condition(
        "cue placed surely",
        "The cue's stamp puts it where it arrived, among the EEG's samples.",
        lambda facts: facts.cue_doubt,
    ),
    Condition(
        "signal is EEG",
        "The window is not noise, judged against the calibration as it was.",
        lambda facts: facts.noise_doubt,
    ),
    Condition(
        "no artefact",
        "No channel is over half of `artefact_ratio` times its usual level.",
        lambda facts: facts.artefact_doubt,
    ),
    Condition(
        "familiar",
        "The window's covariance is not far outside the calibration's spread.",
        lambda facts: _unless(facts.familiar, "the signal is unlike the calibration"),
    ),
    Condition(
        "not idle",
        "The class is not the idle one, nor one of `no_action`.",
        lambda facts: _if(facts.idle, "the idle class"),
    ),
    Condition(
        "confident",
        "The class has the probability that it needs; self-paced, enough evidence.",
        lambda facts: facts.confidence_doubt,
    ),
    Condition(
        "as cued",
        "With `--cued-only`, the class is the one that was cued.",
        _uncued,
    ),
    Condition(
        "new attempt",
        "Self-paced, the evidence has been under the threshold since the last command.",
        lambda facts: _if(facts.attempt_spent, "this attempt has had its command"),
    ),
    Condition(
        "rested",
        "`refractory_s` has passed since the last command.",
        _refractory,
    ),
)


def refusals(facts: Facts) -> dict[str, str]:
    """The code and the sentence of each condition that fails. With none, the caller must command.

    >>> list(refusals(Facts(armed=False)).items())[:2]
    [('armed', 'disarmed'), ('no-stop', 'not known to hold: no stop')]
    """
    found = {}
    for condition in CONDITIONS:
        objection = condition.objection(facts)
        if objection != "":
            found[condition.code] = objection or f"{UNKNOWN}: {condition.name}"
    return found
