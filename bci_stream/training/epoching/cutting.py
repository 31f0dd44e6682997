"""Cut a calibration into epochs with the engine's own filters, epochers and checks."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, SlidingEpocher, Trial
from bci_stream.dsp.filterbank import check_rate
from bci_stream.dsp.movements import MOVING
from bci_stream.dsp.repeats import MOMENT_S
from bci_stream.engine.model import Task, stride
from bci_stream.engine.windows import Window
from bci_stream.recipe import Band, Recipe, SelfPacedRecipe
from bci_stream.recordings.recording import EngineInput
from bci_stream.sources.markers import CueTable
from bci_stream.sources.pieces import Samples, stretch
from bci_stream.training.bad_spans import marked_bad
from bci_stream.training.cues import Cue, find_cues
from bci_stream.training.epoching.pauses import AFTERMATH_S, Pause, pause_class, pauses_before
from bci_stream.training.playback import ENDED, PlaybackChunk, in_chunks

LEAST_PER_CLASS = 3
_SLIDING_HZ = 2.0
# The earliest look reads a second of the window, and its command cannot come sooner.
_LEAST_BEFORE_COMMAND_S = 0.95


@dataclass(frozen=True)
class CutTrial:
    """One trial: `epoch` (bands, time, channels) and the `samples` under it, or a `problem`.

    The `pause` that led up to it is cut only where rest is learnt from the pauses.
    """

    file: int
    label: int
    problem: str | None
    epoch: Array
    samples: Samples
    rate_hz: float
    end_s: float
    pause: "CutTrial | None" = None

    @property
    def raw(self) -> Array:
        """The unfiltered samples. Those of a long file are read again each time."""
        return self.samples[:]


def cut_trials(
    files: Sequence[EngineInput],
    task: Task,
    recipe: Recipe,
    bands: tuple[Band, ...],
    model_rate_hz: float,
    settings: Settings,
) -> Iterator[CutTrial]:
    """Every file's trials in order: one for each cue, or sliding windows if self-paced."""
    for file, run in enumerate(files):
        rate_hz = run.intake.rate_hz
        check_rate(run.intake.layout.name, bands, rate_hz)
        span_s = recipe.self_paced.window_s if recipe.self_paced else task.span_s
        buffer = SignalBuffer(bands, recipe.filter_order, rate_hz, run.eeg.shape[1], span_s)
        cutter = _FileCutter(file, run, task, buffer, stride(rate_hz, model_rate_hz), settings)
        if recipe.self_paced:
            yield from cutter.sliding_windows(recipe.self_paced)
        else:
            yield from cutter.cued_trials(recipe.prepare_s)


@dataclass(frozen=True)
class _FileCutter:
    """Plays one file into its `buffer`. An epoch keeps every `step`-th filtered sample."""

    file: int
    run: EngineInput
    task: Task
    buffer: SignalBuffer
    step: int
    settings: Settings

    def cued_trials(self, prepare_s: float) -> Iterator[CutTrial]:
        task, settings = self.task, self.settings
        label_of = CueTable(task.markers, settings.marker_field)
        epocher = CueEpocher(self.buffer, task.window_s, prepare_s, settings.marker_repeat_s)
        pauses = self._pauses()
        hit_lengths: deque[int] = deque()
        waiting: deque[Trial] = deque()
        for chunk in in_chunks(self.run):
            for marker in chunk.markers:
                label = label_of(marker.text)
                if label is not None:
                    onset = marker.time + settings.marker_offset_s
                    epocher.add(onset, label, self.run.doubts.get(marker))
            for trial in self._completed_by(chunk, epocher, waiting):
                if trial.cue is not None:
                    cut = self._cut_before_command(trial, trial.cue, hit_lengths)
                    yield replace(cut, pause=self._cut_pause(trial, pauses.get(trial.onset)))
        waiting.extend(epocher.give_up(ENDED))
        for trial in waiting:
            if trial.cue is not None:
                yield self._without_eeg(trial.cue, ENDED)

    def sliding_windows(self, paced: SelfPacedRecipe) -> Iterator[CutTrial]:
        epocher = SlidingEpocher(self.buffer, paced.window_s, _SLIDING_HZ)
        cues = find_cues(self.run, self.task, self.settings)
        waiting: deque[Trial] = deque()
        for chunk in in_chunks(self.run):
            for window in self._completed_by(chunk, epocher, waiting):
                label = _sliding_label(window.onset, paced, cues, self.task)
                if label is not None:
                    yield self._cut(window, label)

    def _completed_by(
        self, chunk: PlaybackChunk, epocher: CueEpocher | SlidingEpocher, waiting: deque[Trial]
    ) -> Iterator[Trial]:
        """Buffer the chunk. Trials that the epocher places are `waiting` until they are whole."""
        if chunk.stop > chunk.start:
            samples = slice(chunk.start, chunk.stop)
            self.buffer.push(self.run.eeg[samples], self.run.stamps[samples])
        while (trial := epocher.take()) is not None:
            waiting.append(trial)
        while waiting and waiting[0].stop <= self.buffer.count:
            yield waiting.popleft()

    def _pauses(self) -> dict[float, Pause]:
        if pause_class(self.task) is None:
            return {}
        times = [cue.time for cue in find_cues(self.run, self.task, self.settings)]
        return pauses_before(times, self.run, self.task, self.settings)

    def _cut_pause(self, trial: Trial, pause: Pause | None) -> CutTrial | None:
        """The pause before a trial, placed by counting samples from the trial's own window."""
        rest = pause_class(self.task)
        if rest is None or pause is None or trial.problem:
            return None
        opens = trial.onset + self.task.window_s[0]
        start = trial.start + round((pause.start - opens) * self.buffer.rate_hz)
        stop = trial.start + round((pause.end - opens) * self.buffer.rate_hz)
        return self._cut(replace(trial, start=start, stop=stop), rest)

    def _cut_before_command(self, trial: Trial, label: int, hit_lengths: deque[int]) -> CutTrial:
        """Cut a trial. One with an early command ends at the movement, and is repeated to fit.

        A covariance of fewer samples differs systematically, and the decoder could learn that as a
        sign of an attempt. So for each such trial, queued in `hit_lengths`, a rest trial is cut
        equally short.
        """
        whole = length = trial.stop - trial.start
        if span := self.run.movements.overlap(trial.start, trial.stop):
            if span[0] - trial.start >= _LEAST_BEFORE_COMMAND_S * self.buffer.rate_hz:
                hit_lengths.append(length := span[0] - trial.start)
        elif label == self.task.idle and hit_lengths:
            length = hit_lengths.popleft()
        cut = self._cut(replace(trial, stop=trial.start + length), label)
        if length == whole or not cut.epoch.size:
            return cut
        repeated = np.arange(whole // self.step) % cut.epoch.shape[1]
        return replace(cut, epoch=cut.epoch[:, repeated])

    def _cut(self, trial: Trial, label: int) -> CutTrial:
        buffer = self.buffer
        if trial.problem or trial.start < buffer.oldest:
            doubt = trial.provenance.doubt if trial.provenance else ""
            return self._without_eeg(label, doubt or "no EEG for the cue")
        window = Window(trial, buffer, self.step, 0.0)
        epoch = window.head().astype(np.float32)
        raw = stretch(self.run.eeg, trial.start, trial.stop)
        closes = buffer.stamp(trial.stop - 1) + 1 / buffer.rate_hz
        problem = marked_bad(self.run, buffer.stamp(trial.start), closes)
        if trial.provenance and trial.provenance.source_doubt:
            problem = "the cue may have been another rig's"
        if self.run.movements.overlap(trial.start, trial.stop):
            problem = MOVING
        if not problem and window.loss(trial.stop, self.settings):
            problem = "lost samples"
        end_s = trial.stop / buffer.rate_hz
        return CutTrial(self.file, label, problem, epoch, raw, buffer.rate_hz, end_s)

    def _without_eeg(self, label: int, problem: str) -> CutTrial:
        nothing = np.empty(0)
        return CutTrial(self.file, label, problem, nothing, nothing, self.buffer.rate_hz, 0.0)


def _sliding_label(end: float, paced: SelfPacedRecipe, cues: list[Cue], task: Task) -> int | None:
    """The class whose imagery fills enough of the window, idle if none is near, or else None."""
    start_s, stop_s = task.window_s
    for time, label in cues:
        if label != task.idle and time < end < time + stop_s + AFTERMATH_S:
            if any(other.label != label and abs(other.time - time) < MOMENT_S for other in cues):
                return None
            earliest = time + min(start_s + paced.filled * paced.window_s, stop_s)
            return label if earliest <= end <= time + stop_s + paced.overhang_s else None
    return task.idle
