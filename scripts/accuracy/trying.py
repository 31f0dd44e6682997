"""How often the hand moves when a person tries, and how often when they do nothing.

"Doing nothing" is a person's own rest trials, under shuffled cues of both classes.
"""

import random
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, count
from pathlib import Path
from statistics import fmean, median
from typing import Any
from unittest.mock import patch

from bci_stream.config import Settings
from bci_stream.decoding.adaptation.effort import Effort
from bci_stream.engine import threshold
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Marker
from bci_stream.recordings.recording import Recording
from bci_stream.sources.markers import CueTable
from bci_stream.therapy.protocols.protocol import load_protocol
from bci_stream.training.train import Plan, train
from scripts.accuracy.everyone import Found, joined, over_everyone
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import table

THERAPY: dict[str, Any] = {"early": True, "cued_only": True, "supervised": True, "false_rate": 0.1}
# In which halves of the test trials the person does nothing.
SITTINGS = {
    "Trying": (False, False),
    "Doing nothing": (True, True),
    "Doing nothing, after trying": (False, True),
}
SHUFFLES = 4
BOLDNESSES = (1.0, 1.5, 2.0)
MOST_IDLE, MOST_IDLE_AFTER_TRYING, MOST_IDLE_FOR_ANYONE = 0.10, 0.13, 0.25
REST_SHARES = (1 / 2, 1 / 3, 1 / 4)
LONGER_S = 0.5
Cue = tuple[int, Marker]  # with the number of its file


@dataclass(frozen=True)
class Variant:
    settings: dict[str, Any] = field(default_factory=dict)
    shuffles: int = 1
    boldness: float = threshold.BOLDNESS
    has_effort_model: bool = True


SHIPPED = "`--false-rate 0.1`, as in the built-in protocols"
VARIANTS = {
    SHIPPED: Variant(shuffles=SHUFFLES),
    "No threshold given": Variant({"false_rate": None}),
    "`--false-rate 0.25`": Variant({"false_rate": 0.25}),
    "Without `--supervised`": Variant({"supervised": False}),
    "With `rest_anchor = false`, and no threshold given": Variant(
        {"rest_anchor": False, "false_rate": None}
    ),
    "Without the effort model: every cue is believed": Variant({}, 1, 1.0, False),
}
OTHER_BOLDNESSES = {
    f"{own:g}": Variant({}, SHUFFLES, own) for own in BOLDNESSES if own != threshold.BOLDNESS
}


def with_rest(data: Path) -> dict[str, Cohort]:
    everyone = cohorts(data) | more_cohorts(data)
    return {name: everyone[name] for name in ("grasp", "physionet", "days")}


def sitting(
    later: Sequence[Recording],
    model: Model,
    idles: tuple[bool, bool],
    seed: int,
    settings: Settings,
    rest_share: float = 0.5,
) -> list[dict[str, Any]]:
    """The trials that count: those of the second half, if the halves differ."""
    task, chance = model.task, random.Random(seed)
    cue_of = CueTable(task.markers, None)
    (move, *_), (rest, *_) = task.markers
    texts = [move] * round(2 / rest_share - 2) + [rest] * 2
    shuffled = chain.from_iterable(chance.sample(texts, len(texts)) for _ in count())
    cues = [(f, m) for f, r in enumerate(later) for m in r.markers if cue_of(m.text) is not None]

    def half(own: list[Cue], is_idle: bool) -> list[Cue]:
        rests = [(file, marker) for file, marker in own if cue_of(marker.text) == task.idle]
        if is_idle:
            return [(file, marker._replace(text=next(shuffled))) for file, marker in rests]
        if rest_share == 0.5:
            return own
        wanted = round((len(own) - len(rests)) * rest_share / (1 - rest_share))
        kept = {rests[int((n + chance.random()) * len(rests) / wanted)] for n in range(wanted)}
        return [cue for cue in own if cue in kept or cue not in rests]

    first, second = map(half, (cues[: len(cues) // 2], cues[len(cues) // 2 :]), idles)
    recordings = [
        replace(recording, markers=tuple(m for f, m in (*first, *second) if f == file))
        for file, recording in enumerate(later)
    ]
    return evaluate(recordings, model, settings).trials[len(first) * (idles[0] != idles[1]) :]


def _attempts(trials: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return [trial for trial in trials if trial["truth"] != "rest"]


def _moved(runs: Iterable[list[dict[str, Any]]]) -> float:
    return fmean(bool(trial["action"]) for trial in _attempts(chain(*runs)))


def _trained(person: Person, cohort: Cohort, longer_s: float = 0) -> tuple[list[Recording], Model]:
    start_s, stop_s = cohort.window_s
    plan = Plan(cohort.classes, (start_s, stop_s + longer_s), idle="rest")
    model = train(opened(person.train, Settings()), plan, Settings()).model
    return opened(person.test, Settings()), model


def _believing_every_cue() -> AbstractContextManager[Any]:
    after = Effort.after
    return patch.object(Effort, "after", lambda *given: replace(after(*given), trying=1.0))


def _each_variant(person: Person, cohort: Cohort) -> dict[str, Any]:
    """By variant and kind of sitting, the share of cues that command, and each run's warnings."""
    later, model = _trained(person, cohort)
    found: dict[str, Any] = {}
    for name, variant in (VARIANTS | OTHER_BOLDNESSES).items():
        settings, found[name] = Settings(**THERAPY | variant.settings), {}
        effort = nullcontext() if variant.has_effort_model else _believing_every_cue()
        with patch.object(threshold, "BOLDNESS", variant.boldness), effort:
            for kind, idles in SITTINGS.items():
                seeds = range(variant.shuffles if any(idles) else 1)
                runs = [sitting(later, model, idles, seed, settings) for seed in seeds]
                warned = [[cue["like_rest"] for cue in _attempts(run)] for run in runs]
                found[name] |= {kind: _moved(runs), f"{kind}: warned": warned}
    return found | {f"{threshold.BOLDNESS:g}": found[SHIPPED]}


@cache
def _results(data: Path) -> Found:
    return over_everyone(with_rest(data), _each_variant)


def _figures(people: Sequence[dict[str, Any]]) -> list[float]:
    """The mean of each kind of sitting, and the worst person's doing nothing."""
    means = [fmean(person[kind] for person in people) for kind in SITTINGS]
    return [*means, max(person["Doing nothing"] for person in people)]


def _cells(people: Sequence[dict[str, Any]]) -> list[str]:
    return [f"{100 * share:.1f}" for share in _figures(people)]


_COLUMNS = (*SITTINGS, "Doing nothing, worst person")


def trying(data: Path) -> str:
    people = list(joined(found := _results(data), found).values())
    rows = [(name, *_cells([person[name] for person in people])) for name in VARIANTS]
    shares = table(("Cues to move that command (%)", *_COLUMNS), rows)
    return f"{shares}\n{_warnings([person[SHIPPED] for person in people])}"


def _warnings(people: Sequence[dict[str, Any]]) -> str:
    rows = []
    for kind in SITTINGS:
        runs = [run for person in people for run in person[f"{kind}: warned"]]
        firsts = [run.index(True) for run in runs if any(run)]
        before = f"{median(firsts):g}" if firsts else ""
        under = f"{100 * fmean(fmean(run) for run in runs):.0f}"
        rows.append((kind, f"{len(firsts)} of {len(runs)}", before, under))
    header = ("Sittings with one", "Attempts before it (median)", "Attempts under it (%)")
    return table(("The warning", *header), rows)


def trying_left_out(data: Path) -> str:
    """The boldness that moves most attempts of the other datasets, within the limits there."""
    found, names = _results(data), [f"{own:g}" for own in BOLDNESSES]

    def people(datasets: Iterable[str], boldness: str) -> list[dict[str, Any]]:
        return [person[boldness] for person in joined(found, datasets).values()]

    rows, everyone = [], []
    limits = (MOST_IDLE, MOST_IDLE_AFTER_TRYING, MOST_IDLE_FOR_ANYONE)
    for dataset in found:
        others = {name: _figures(people(found.keys() - {dataset}, name)) for name in names}
        safe = [n for n in names if all(map(float.__le__, others[n][1:], limits))] or names[:1]
        best = max(safe, key=lambda name: others[name][0])
        everyone += people([dataset], best)
        rows.append((f"`{dataset}`", best, *_cells(people([dataset], best))))
    rows.append(("**All thirteen**", "each dataset's own", *_cells(everyone)))
    rows += [("All thirteen", f"{name} for all", *_cells(people(found, name))) for name in names]
    return table(("Cues to move that command (%)", "Factor", *_COLUMNS), rows)


def _each_share(person: Person, cohort: Cohort) -> dict[float, tuple[float, float, float]]:
    later, model = _trained(person, cohort, LONGER_S)
    protocol, settings, found = load_protocol("affected-hand"), Settings(**THERAPY), {}
    between_s = protocol.cross_s + protocol.result_s + 1.25 * protocol.gap_s
    for share in REST_SHARES:
        tried = sitting(later, model, SITTINGS["Trying"], 0, settings, share)
        idles = SITTINGS["Doing nothing"]
        idled = [sitting(later, model, idles, seed, settings, share) for seed in range(SHUFFLES)]
        # A dataset's shorter window stands for the whole cue.
        cues_s = (trial["decided_s"] if trial["action"] else protocol.cue_s for trial in tried)
        minutes = sum(between_s + cue_s for cue_s in cues_s) / 60
        movements = sum(bool(trial["action"]) for trial in tried)
        found[share] = movements / minutes, _moved([tried]), _moved(idled)
    return found


def dose(data: Path) -> str:
    people = joined(found := over_everyone(with_rest(data), _each_share), found).values()
    rows = []
    for share in REST_SHARES:
        per_min, tried, idled = zip(*(person[share] for person in people), strict=True)
        percents = (f"{100 * own:.1f}" for own in (fmean(tried), fmean(idled), max(idled)))
        rows.append((f"One cue in {1 / share:.0f}", f"{fmean(per_min):.2f}", *percents))
    header = ("Movements a minute", "Trying (%)", "Doing nothing (%)", "Worst person (%)")
    return table(("Rest", *header), rows)
