"""Cut a calibration into epochs with the engine's own filters, epochers and checks."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, SlidingEpocher, Trial
from bci_stream.dsp.filterbank import check_rate
from bci_stream.engine.model import Task, stride
from bci_stream.engine.windows import Window
from bci_stream.recipe import Band, Recipe
from bci_stream.recordings.recording import EngineInput
from bci_stream.safety.quality import raw_faults, rms
from bci_stream.sources.markers import CueTable
from bci_stream.training.pauses import AFTERMATH_S, pause_class, pauses_before
from bci_stream.training.playback import ENDED, in_chunks

LEAST_PER_CLASS = 3
# A channel that is faulty in more of the trials than this is left out, in place of those trials.
_FAULTY_SHARE = 0.25
_UNLIKE_EEG = 30.0
_SLIDING_HZ = 2.0
# A sliding window is of a class if imagery fills this share of it, and it ends by this much after.
_FILLED = 2 / 3
_OVERHANG_S = 0.5


@dataclass(frozen=True)
class CutTrial:
    """One trial: `epoch` (bands, time, channels) and the `raw` samples under it, or a `problem`.

    The `pause` that led up to it is cut only where rest is learnt from the pauses.
    """

    file: int
    label: int
    problem: str | None
    epoch: Array
    raw: Array
    rate_hz: float
    end_s: float
    pause: "CutTrial | None" = None


def cut_trials(
    files: Sequence[EngineInput],
    task: Task,
    recipe: Recipe,
    bands: tuple[Band, ...],
    model_rate_hz: float,
    settings: Settings,
) -> Iterator[CutTrial]:
    cue_of = CueTable(task.markers, settings.marker_field)
    rest = None if recipe.self_paced else pause_class(task)
    for file, run in enumerate(files):
        rate_hz, paced = run.intake.rate_hz, recipe.self_paced
        check_rate(run.intake.layout.name, bands, rate_hz)
        span_s = paced.window_s if paced else task.span_s
        buffer = SignalBuffer(bands, recipe.filter_order, rate_hz, run.eeg.shape[1], span_s)
        cued = CueEpocher(buffer, task.window_s, recipe.prepare_s, settings.marker_repeat_s)
        sliding = SlidingEpocher(buffer, paced.window_s, _SLIDING_HZ) if paced else None
        cues = cue_times(run, task, settings)
        times = [time for time, _ in cues]
        pauses = {} if rest is None else pauses_before(times, run, task, settings)
        step = stride(rate_hz, model_rate_hz)
        placed: list[Trial] = []
        for markers, start, stop in in_chunks(run):
            for marker in markers:
                if not sliding and (cue := cue_of(marker.text)) is not None:
                    cued.add(marker.time + settings.marker_offset_s, cue, run.doubts.get(marker))
            if stop > start:
                buffer.push(run.eeg[start:stop], run.stamps[start:stop])
            placed += iter((sliding or cued).take, None)
            while placed and placed[0].stop <= buffer.count:
                trial = placed.pop(0)
                label = _sliding_label(trial.onset, span_s, cues, task) if sliding else trial.cue
                if label is None:
                    continue
                cut = _cut(file, label, trial, buffer, step, settings)
                if rest is not None and not trial.problem and trial.onset in pauses:
                    pause = _moved(trial, pauses[trial.onset], task, rate_hz)
                    cut = replace(cut, pause=_cut(file, rest, pause, buffer, step, settings))
                yield cut
        for trial in (*placed, *cued.give_up(ENDED)):
            if trial.cue is not None:
                yield CutTrial(file, trial.cue, ENDED, np.empty(0), np.empty(0), rate_hz, 0.0)


def cue_times(run: EngineInput, task: Task, settings: Settings) -> list[tuple[float, int]]:
    """Each cue's time and class, with repeats counted once."""
    cue_of = CueTable(task.markers, settings.marker_field)
    cues = []
    last: dict[int, float] = {}
    for time, text in run.markers:
        if (cue := cue_of(text)) is not None:
            if time - last.get(cue, -np.inf) > settings.marker_repeat_s:
                cues.append((time + settings.marker_offset_s, cue))
            last[cue] = time
    return cues


def unusable_channels(cuts: Sequence[CutTrial]) -> dict[int, str]:
    """Channels that hold no EEG, and why."""
    cuts = [cut for cut in cuts if cut.epoch.size]
    faults = Counter(
        (c, kind) for cut in cuts for c, (kind, _) in raw_faults(cut.raw, cut.rate_hz).items()
    )
    files = len({cut.file for cut in cuts})
    found = {
        c: kind for (c, kind), n in faults.items() if n > _FAULTY_SHARE * len(cuts) / files**0.5
    }
    sample = np.concatenate([cut.raw for cut in cuts[:: max(1, len(cuts) // 8)]])
    steps = np.diff(np.nan_to_num(sample), axis=0)
    levels = np.median([rms(cut.epoch[0]) for cut in cuts], axis=0)
    live = [c for c in range(len(levels)) if c not in found]
    firsts: dict[bytes, int] = {}
    for c in live:
        if firsts.setdefault(sample[:, c].tobytes(), c) != c:
            found[c] = "a duplicate"
        elif (steps[:, c] > 0).mean() > 0.95:
            found[c] = "a counter"
        elif not 1 / _UNLIKE_EEG < levels[c] / np.median(levels[live]) < _UNLIKE_EEG:
            found[c] = "far from the size of the other channels"
    return found


def _cut(
    file: int, label: int, trial: Trial, buffer: SignalBuffer, step: int, settings: Settings
) -> CutTrial:
    rate_hz = buffer.rate_hz
    if trial.problem or trial.start < buffer.oldest:
        why = trial.provenance.doubt if trial.provenance else ""
        return CutTrial(
            file, label, why or "no EEG for the cue", np.empty(0), np.empty(0), rate_hz, 0.0
        )
    window = Window(trial, buffer, step, 0.0)
    epoch = window.head().astype(np.float32)
    raw = buffer.raw.read(trial.start, trial.stop).copy()
    problem = "lost samples" if window.loss(trial.stop, settings) else None
    return CutTrial(file, label, problem, epoch, raw, rate_hz, trial.stop / rate_hz)


def _moved(trial: Trial, span: tuple[float, float], task: Task, rate_hz: float) -> Trial:
    """The trial with its window on another `span` of time, counted in samples from its own."""
    opens = trial.onset + task.window_s[0]
    start, stop = (trial.start + round((time - opens) * rate_hz) for time in span)
    return replace(trial, start=start, stop=stop)


def _sliding_label(
    end: float, length_s: float, cues: list[tuple[float, int]], task: Task
) -> int | None:
    """The class whose imagery fills the window, idle if none is near, and None in between."""
    start_s, stop_s = task.window_s
    for time, cue in cues:
        if cue != task.idle and time < end < time + stop_s + AFTERMATH_S:
            earliest = time + min(start_s + _FILLED * length_s, stop_s)
            return cue if earliest <= end <= time + stop_s + _OVERHANG_S else None
    return task.idle
