"""How often the hand moves when a person tries, and how often when they do nothing.

"Doing nothing" is a person's own rest trials, under balanced and shuffled cues of both classes.
"""

import random
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path
from statistics import fmean, median
from typing import Any
from unittest.mock import patch

from bci_stream.config import Settings
from bci_stream.decoding.adaptation import anchoring
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import Evaluation, evaluate
from bci_stream.recordings.recording import Recording
from bci_stream.sources.markers import CueTable
from bci_stream.training.train import Plan, train
from scripts.accuracy.everyone import Found, joined, over_everyone
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import table

THERAPY: dict[str, Any] = {"early": True, "cued_only": True, "supervised": True}
SETTINGS: dict[str, dict[str, Any]] = {
    "`--early --cued-only --supervised`": {},
    "With `--false-rate 0.1`, as in the built-in protocols": {"false_rate": 0.1},
    "With `--false-rate 0.25`": {"false_rate": 0.25},
    "Without `--supervised`": {"supervised": False},
    "With `rest_anchor = false`": {"rest_anchor": False},
}
# In which halves of the test trials the person does nothing, and how many shuffles are averaged.
SITTINGS = {
    "Trying": ((False, False), 1),
    "Doing nothing": ((True, True), 2),
    "Doing nothing, after trying": ((False, True), 2),
    "Trying, after doing nothing": ((True, False), 1),
}
DISTANCES = (1.2, 1.5, 1.8)
MOST_IDLE = 0.13


def with_rest(data: Path) -> dict[str, Cohort]:
    everyone = cohorts(data) | more_cohorts(data)
    return {name: everyone[name] for name in ("grasp", "physionet", "days")}


def sitting(
    later: Sequence[Recording],
    model: Model,
    idles: tuple[bool, bool],
    seed: int,
    settings: Settings,
) -> tuple[Evaluation, list[dict[str, Any]]]:
    """The evaluation, and its cues to move: those of the second half, if the halves differ."""
    task, chance = model.task, random.Random(seed)
    cue_of = CueTable(task.markers, None)
    texts = [own[0] for own in task.markers] * 2
    shuffled = chain.from_iterable(chance.sample(texts, len(texts)) for _ in count())
    cues = [(f, m) for f, r in enumerate(later) for m in r.markers if cue_of(m.text) is not None]
    halves = [
        [(f, m._replace(text=next(shuffled))) for f, m in half if cue_of(m.text) == task.idle]
        if is_idle
        else half
        for half, is_idle in zip(
            (cues[: len(cues) // 2], cues[len(cues) // 2 :]), idles, strict=True
        )
    ]
    recordings = [
        replace(recording, markers=tuple(m for f, m in chain(*halves) if f == file))
        for file, recording in enumerate(later)
    ]
    result = evaluate(recordings, model, settings)
    counted = result.trials[len(halves[0]) * (idles[0] != idles[1]) :]
    return result, [trial for trial in counted if trial["truth"] != "rest"]


def shares(
    later: Sequence[Recording], model: Model, settings: Settings, names: Iterable[str]
) -> dict[str, Any]:
    """For each kind of sitting, the share of cues that command, and each run's warnings."""
    found: dict[str, Any] = {}
    for name in names:
        idles, seeds = SITTINGS[name]
        runs = [sitting(later, model, idles, seed, settings) for seed in range(seeds)]
        found[name] = fmean(bool(cue["action"]) for _, cues in runs for cue in cues)
        found[f"{name}: warned"] = [[cue["like_rest"] for cue in cues] for _, cues in runs]
        found[f"{name}: notes"] = runs[0][0].notes
    return found


def _trained(person: Person, cohort: Cohort) -> tuple[list[Recording], Model]:
    plan = Plan(cohort.classes, cohort.window_s, idle="rest")
    model = train(opened(person.train, Settings()), plan, Settings()).model
    return opened(person.test, Settings()), model


def _under_each_setting(person: Person, cohort: Cohort) -> dict[str, Any]:
    measure = partial(shares, *_trained(person, cohort))
    return {name: measure(Settings(**THERAPY | own), SITTINGS) for name, own in SETTINGS.items()}


def trying(data: Path) -> str:
    people = list(
        joined(found := over_everyone(with_rest(data), _under_each_setting), found).values()
    )
    rows = [
        (name, *(f"{100 * fmean(p[name][kind] for p in people):.1f}" for kind in SITTINGS))
        for name in SETTINGS
    ]
    usual = [person[next(iter(SETTINGS))] for person in people]
    return f"{table(('Cues to move that command (%)', *SITTINGS), rows)}\n{_warnings(usual)}"


def _warnings(people: Sequence[dict[str, Any]]) -> str:
    rows = []
    for kind in list(SITTINGS)[:3]:
        runs = [run for person in people for run in person[f"{kind}: warned"]]
        firsts = [run.index(True) for run in runs if any(run)]
        notes = [" ".join(person[f"{kind}: notes"]) for person in people]
        rows.append(
            (
                kind,
                f"{len(firsts)} of {len(runs)}",
                f"{median(firsts):g}" if firsts else "",
                f"{100 * fmean(fmean(run) for run in runs):.0f}",
                f"{sum('told from rest' in own for own in notes)} of {len(notes)}",
                f"{sum('could explain' in own for own in notes)} of {len(notes)}",
            )
        )
    header = (
        "The warning",
        "Sittings with one",
        "Attempts before it (median)",
        "Attempts under it (%)",
    )
    return table((*header, "Reports with one", "Reports that name muscle or eyes"), rows)


def _at_each_distance(person: Person, cohort: Cohort) -> dict[float, dict[str, Any]]:
    later, model = _trained(person, cohort)
    found = {}
    for distance in DISTANCES:
        with patch.object(anchoring, "CLASS_DISTANCE", distance):
            found[distance] = shares(later, model, Settings(**THERAPY), list(SITTINGS)[:3])
    return found


def _means(found: Found, datasets: Iterable[str], distance: float) -> list[float]:
    people = joined(found, datasets).values()
    return [fmean(own[distance][kind] for own in people) for kind in list(SITTINGS)[:3]]


def trying_left_out(data: Path) -> str:
    """The distance that moves most attempts of the other datasets, while idling stays low there."""
    found = over_everyone(with_rest(data), _at_each_distance)
    rows: list[tuple[Any, ...]] = []
    everyone = []
    for name in found:
        means = {d: _means(found, found.keys() - {name}, d) for d in DISTANCES}
        low = [d for d in DISTANCES if max(means[d][1:]) <= MOST_IDLE] or [max(DISTANCES)]
        best = max(low, key=lambda distance: means[distance][0])
        own = _means(found, [name], best)
        everyone += [own] * len(found[name])
        rows.append((f"`{name}`", f"{best:g}", *own))
    rows.append(("**All thirteen**", "each one's own", *map(fmean, zip(*everyone, strict=True))))
    rows += [("All thirteen", f"{d:g} for all", *_means(found, found, d)) for d in DISTANCES]
    cells = [(*row[:2], *(f"{100 * float(share):.1f}" for share in row[2:])) for row in rows]
    return table(("Cues to move that command (%)", "Distance", *list(SITTINGS)[:3]), cells)
