"""The streaming decoder, for a loop of the user's own."""

import heapq
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bci_stream.api.inputs import FilePath, names_keywords, settings_from
from bci_stream.api.model import TrainedModel, unwrap, wrap
from bci_stream.arrays import Array
from bci_stream.dsp.buffer import STEP_S
from bci_stream.dsp.filterbank import check_rate
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import Decision, Event, Instruction, Marker, Shift
from bci_stream.sources.intake import Intake
from bci_stream.sources.layout import Layout
from bci_stream.sources.markers import check_length
from bci_stream.store.participants import affected_side
from bci_stream.training.playback import AHEAD_S, ENDED, recorded

# Nobody watches this engine's feedback, and nothing can arm it.
_FIXED = {"armed": False, "rearm": False, "feedback_hz": 0.0}


class OnlineDecoder:
    """The service's decoder without its streams: give it EEG and cues, and it gives decisions.

    It filters, checks the signal, decides and adapts just as `bci-stream run` does, whatever the
    size of the chunks. It never commands, because it cannot know how old your samples are. To move
    a device, run the service and use `DeviceClient`. Use it from one thread at a time.

    Parameters
    ----------
    model
        A model, or the path of one.
    rate_hz
        Your EEG's sampling rate. The default is the model's.
    channels
        The labels of your EEG's columns, in order. The model's channels are found among them by
        name. The default is the model's own, in its order.
    **settings
        Any setting, such as `early=True` or `supervised=True`.

    Attributes
    ----------
    shifts : list
        Each warning, confirmed shift and retraining so far, with its `stage` and `trial`.

    Examples
    --------
    >>> import bci_stream
    >>> model = bci_stream.train(bci_stream.simulate(30), ["left", "right"], preset="csp")
    >>> raw = bci_stream.simulate(1, run=2)
    >>> online = bci_stream.OnlineDecoder(model, rate_hz=250, channels=raw.ch_names)
    >>> online.mark(raw.annotations.description[0], raw.annotations.onset[0])
    >>> (decision,) = online.feed(raw.get_data(units="uV").T, raw.times)
    >>> decision.label == decision.cue
    True
    """

    @names_keywords
    def __init__(
        self,
        model: TrainedModel | FilePath,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        **settings: Any,
    ) -> None:
        given = settings_from(settings if rate_hz is None else settings | {"rate_hz": rate_hz})
        own = unwrap(model)
        if isinstance(channels, str):
            raise UserError('Give channels as a list, such as ["C3", "Cz", "C4"].')
        labels = own.montage.names if channels is None else tuple(map(str, channels))
        own = own.facing(affected_side(given, given.participant))
        self._engine = Engine(given.model_copy(update=_FIXED), gate_inputs=recorded)
        self._engine.load(own)
        units = ("microvolts",) * len(labels)
        self._layout = Layout("The EEG", own.rate_hz, labels, ("",) * len(labels), units)
        self._montage, self._bands = own.montage, own.decoder.bands
        self.shifts: list[Shift] = []
        self._open()

    def mark(self, marker: str | int, time_s: float) -> None:
        """Give a marker, with its time on the clock of the EEG's stamps.

        A marker that cues none of the model's classes is ignored. It may be given at any time
        before its window closes, or up to 10 s after.
        """
        if not (isinstance(time_s, Real) and math.isfinite(time_s)):
            raise UserError(f"The marker's time is {time_s!r}. Call mark(marker, time_s).")
        check_length(str(marker))
        heapq.heappush(self._markers, Marker(float(time_s), str(marker)))

    def feed(self, samples_uv: Any, stamps_s: Any = None) -> list[Decision]:
        """Take the next chunk of EEG, and return the decisions that it completes.

        Parameters
        ----------
        samples_uv
            (time, channels), unfiltered, in µV. It may be of any length.
        stamps_s
            (time,): each sample's time in seconds, on any clock. They place the cues and reveal
            lost samples. Without them the samples are taken to go on evenly, from 0 at the first.

        Returns
        -------
        list of Decision
            One for each cue, or for a self-paced model each sliding window. One that was withheld
            has no `label`, and its `reason` says why.
        """
        samples, stamps = self._checked(samples_uv, stamps_s)
        step = max(1, int(STEP_S * self._intake.layout.rate_hz))
        decisions = []
        for start in range(0, len(stamps), step):
            decisions += self._take(samples[start : start + step], stamps[start : start + step])
        return decisions

    def finish(self) -> list[Decision]:
        """End a recording, and return the cues that are still waiting as withheld decisions.

        More EEG may follow, on a new clock. The filters then start afresh, and adaptation goes on.
        """
        decisions = self._hand_over_markers(math.inf) + self._sort(self._engine.advance())
        decisions += self._sort(self._engine.apply(Instruction.because(ENDED, "give-up")))
        self._open()
        return decisions

    @property
    def fault(self) -> str | None:
        """Why nothing can be decided now, or None while the EEG is usable."""
        return self._engine.fault

    @property
    def warnings(self) -> list[str]:
        """What the service would warn of now, such as dead channels or an assumed unit."""
        return [*self._intake.notes, *self._engine.warnings()]

    def checkpoint(self) -> TrainedModel:
        """The model as it has adapted so far, to save or to begin the next sitting with."""
        assert self._engine.learner is not None
        return wrap(self._engine.learner.checkpoint())

    def _open(self) -> None:
        self._intake = intake = Intake(self._layout, self._engine.settings, self._montage)
        check_rate(self._layout.name, self._bands, intake.rate_hz)
        self._engine.open(intake.rate_hz, intake.names)
        self._markers: list[Marker] = []
        self._next_stamp = 0.0

    def _checked(self, samples_uv: Any, stamps_s: Any) -> tuple[Array, Array]:
        channels = len(self._layout.labels)
        try:
            samples = np.array(samples_uv, np.float64)
            stamps = None if stamps_s is None else np.array(stamps_s, np.float64)
        except (TypeError, ValueError) as error:
            raise UserError("The samples or the stamps are not arrays of numbers.") from error
        if not samples.size:  # as pylsl gives when nothing has come
            samples = samples.reshape(0, channels)
        if samples.ndim != 2 or samples.shape[1] != channels:
            raise UserError(f"The samples are {samples.shape}. Give (time, {channels}).")
        if stamps is None:
            stamps = self._next_stamp + np.arange(len(samples)) / self._intake.layout.rate_hz
        if stamps.shape != samples.shape[:1] or not np.isfinite(stamps).all():
            raise UserError(f"Give a finite stamp for each of the {len(samples)} samples, or none.")
        return samples, stamps

    def _take(self, samples: Array, stamps: Array) -> list[Decision]:
        self._next_stamp = stamps[-1] + 1 / self._intake.layout.rate_hz
        for marker in self._intake.markers(samples, stamps):
            heapq.heappush(self._markers, marker)
        decisions = self._hand_over_markers(stamps.max() + AHEAD_S)
        return decisions + self._sort(self._engine.feed(*self._intake.convert(samples, stamps)))

    def _hand_over_markers(self, until_s: float) -> list[Decision]:
        """The engine takes only markers that are near, so the others wait here."""
        decisions = []
        while self._markers and self._markers[0].time <= until_s:
            decisions += self._sort(self._engine.mark(heapq.heappop(self._markers)))
        return decisions

    def _sort(self, events: Iterable[Event]) -> list[Decision]:
        """Keep the shifts among the engine's events, and return the decisions."""
        found = list(events)
        self.shifts += [event for event in found if isinstance(event, Shift)]
        return [event for event in found if isinstance(event, Decision)]
