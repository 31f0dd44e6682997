"""Keep the cut trials that pass the signal checks, and make epochs of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly

from bci_stream.config import Settings
from bci_stream.decoding.epochs import Epochs
from bci_stream.engine.model import Task, stride
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Band, Recipe
from bci_stream.safety.quality import WindowCheck, rms
from bci_stream.training.epoching.cutting import LEAST_PER_CLASS, CutTrial
from bci_stream.training.epoching.pauses import AFTERMATH_S, SHORTEST_S, pause_class

# The pauses must fill at least this many windows per cue, or they are too short to learn rest from.
_LEAST_PAUSES_PER_CUE = 0.1


def usable_cuts(
    cuts: Sequence[CutTrial],
    used: Sequence[int],
    names: tuple[str, ...],
    task: Task,
    recipe: Recipe,
    settings: Settings,
) -> tuple[list[CutTrial], Counter[str]]:
    """The trials that pass the checks on the `used` channels, in order, and why others fail."""
    cuts = _at_one_rate(cuts)
    kept, dropped = _checked(cuts, used, names, settings)
    rest = None if recipe.self_paced else pause_class(task)
    counts = Counter(cut.label for cut in kept)
    for label, name in enumerate(task.classes):
        if label != rest and counts[label] < LEAST_PER_CLASS:
            why = f" Trials were dropped for: {listing(dropped, 3)}." if dropped else ""
            raise UserError(
                f"Class {name} has too few usable trials: {counts[label]}, and it needs "
                f"{LEAST_PER_CLASS}.{why} Record more, or add files."
            )
    if rest is None:
        return kept, dropped
    pauses, spoilt = _checked([cut.pause for cut in cuts if cut.pause], used, names, settings)
    windows = list(_whole_windows(pauses, kept[0].epoch.shape[1]))
    needed = max(LEAST_PER_CLASS, round(_LEAST_PAUSES_PER_CUE * len(kept)))
    if len(windows) < needed:
        why = f" Pauses were dropped for: {listing(spoilt, 3)}." if spoilt else ""
        name = task.classes[rest]
        apart_s = task.window_s[1] + AFTERMATH_S + SHORTEST_S
        raise UserError(
            f"--idle {name} has no marker, and the pauses between cues are too short to learn it "
            f"from: they fill {len(windows)} windows, and it needs {needed}.{why} Record with cues "
            f"over {apart_s:g} s apart, or cue rest and add --class {name}=MARKER."
        )
    windows = _spread(windows, max(counts.values()))
    return sorted([*kept, *windows], key=lambda cut: (cut.file, cut.end_s)), dropped


def _at_one_rate(cuts: Sequence[CutTrial]) -> Sequence[CutTrial]:
    """Resample the filtered epochs of files at other rates to the length of the first file's."""
    lengths = {cut.file: cut.epoch.shape[1] for cut in cuts if cut.epoch.size}

    def resampled(cut: CutTrial) -> CutTrial:
        wanted = lengths[min(lengths)]
        if not cut.epoch.size or (own := lengths.get(cut.file, wanted)) == wanted:
            return cut
        epoch = resample_poly(cut.epoch, wanted, own, axis=1).astype(np.float32)
        return replace(cut, epoch=epoch, pause=cut.pause and resampled(cut.pause))

    return list(map(resampled, cuts)) if lengths else cuts


def as_epochs(
    kept: Sequence[CutTrial],
    used: Sequence[int],
    task: Task,
    recipe: Recipe,
    bands: tuple[Band, ...],
    model_rate_hz: float,
) -> Epochs:
    return Epochs(
        np.stack([cut.epoch.take(used, axis=-1) for cut in kept]),
        np.array([cut.label for cut in kept]),
        np.array([cut.file for cut in kept]),
        bands,
        model_rate_hz / stride(model_rate_hz, model_rate_hz),
        rest=task.idle if recipe.self_paced else None,
        pause_label=None if recipe.self_paced else pause_class(task),
    )


def without_overlap(windows: Sequence[CutTrial], idle: int | None) -> list[CutTrial]:
    """A subset of the sliding windows, in order, in which no two attempts or rests overlap.

    Each attempt is represented by its last window, which holds the most of it. No rest window
    overlaps an earlier attempt.
    """
    apart = []
    for file in dict.fromkeys(cut.file for cut in windows):
        own = [cut for cut in windows if cut.file == file]
        taken_from_s = np.inf
        for cut in reversed(own):
            if cut.label != idle and cut.end_s <= taken_from_s:
                taken_from_s = _start_s(cut)
                apart.append(cut)
        free_s = 0.0
        for cut in own:
            if cut.label != idle:
                free_s = cut.end_s
            elif _start_s(cut) >= free_s:
                free_s = cut.end_s
                apart.append(cut)
    return sorted(apart, key=lambda cut: (cut.file, cut.end_s))


def _start_s(cut: CutTrial) -> float:
    return cut.end_s - len(cut.samples) / cut.rate_hz


def _checked(
    cuts: Sequence[CutTrial], used: Sequence[int], names: tuple[str, ...], settings: Settings
) -> tuple[list[CutTrial], Counter[str]]:
    kept: list[CutTrial] = []
    dropped: Counter[str] = Counter(cut.problem for cut in cuts if cut.problem)
    for file in dict.fromkeys(cut.file for cut in cuts):
        own = [cut for cut in cuts if cut.file == file and not cut.problem]
        if not own:
            continue
        levels = np.median([rms(cut.epoch[0][:, used]) for cut in own], axis=0) + 1e-12
        check = WindowCheck(levels, names, own[0].rate_hz, settings)
        for cut in own:
            verdict = check.judge(cut.raw[:, used], cut.epoch[0][:, used], cut.end_s)
            if verdict.problem or verdict.dead is not None:
                dropped[verdict.problem or "a dead channel"] += 1
            else:
                kept.append(cut)
    return kept, dropped


def _whole_windows(pauses: Sequence[CutTrial], length: int) -> Iterator[CutTrial]:
    """Windows of `length` filtered samples. A short pause is filled up from the next ones.

    No sample is repeated: a covariance of fewer samples differs systematically, and the decoder
    would learn that as a sign of rest.
    """
    held: CutTrial | None = None
    for pause in pauses:
        held = _joined(held, pause) if held and held.file == pause.file else pause
        samples = held.epoch.shape[1]
        if samples >= length:
            edge = round(len(held.samples) * length / samples)
            yield replace(held, epoch=held.epoch[:, :length], samples=held.raw[:edge])
            left_over = replace(held, epoch=held.epoch[:, length:], samples=held.raw[edge:])
            held = left_over if len(left_over.samples) else None


def _joined(first: CutTrial, second: CutTrial) -> CutTrial:
    epoch = np.concatenate([first.epoch, second.epoch], axis=1)
    without_step = second.raw - second.raw[0] + first.raw[-1]
    return replace(second, epoch=epoch, samples=np.concatenate([first.raw, without_step]))


def _spread(cuts: list[CutTrial], most: int) -> list[CutTrial]:
    """At most `most` of the cuts, spread evenly over the calibration."""
    chosen = np.linspace(0, len(cuts) - 1, min(most, len(cuts))).round().astype(int)
    return [cuts[i] for i in chosen]
