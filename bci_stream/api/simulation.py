"""Simulated EEG to try the library on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from bci_stream.arrays import Array
from bci_stream.config import Frozen, validated
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulate import IMAGERY_S, Participant

if TYPE_CHECKING:
    import mne

_RATE_HZ = 250
_STRENGTH = 0.3
_EPOCH_S = (0.5, 3.5)


class _Simulation(Frozen):
    trials: int = Field(ge=1, le=10_000)
    classes: tuple[str, ...] = Field(min_length=1)
    channels: int = Field(ge=1, le=256)
    run: int = Field(ge=0)
    shift_at: int | None = Field(ge=0)


def simulate(
    trials: int = 40,
    *,
    classes: Sequence[str] = ("left", "right"),
    channels: int = 8,
    run: int = 1,
    shift_at: int | None = None,
) -> "mne.io.RawArray":
    """A run of a simulated person who imagines movements, as an MNE Raw at 250 Hz.

    Simulated EEG shows how the library works. It supports no claim about accuracy.

    Parameters
    ----------
    trials
        The number of cues. They are 5 s apart, and each is an annotation with its class's name.
    classes
        `"left"`, `"right"` and `"foot"` are imagined. Any other name is rest.
    channels
        The number of electrodes, those over the motor cortex first.
    run
        Each number gives other EEG of the same person, and the same each time.
    shift_at
        The cap slips before the trial with this index.

    Examples
    --------
    >>> import bci_stream
    >>> raw = bci_stream.simulate(4, channels=3)
    >>> raw.ch_names, raw.annotations.onset.tolist()
    (['C3', 'C4', 'Cz'], [2.0, 7.0, 12.0, 17.0])
    """
    import mne

    recording = _record(
        trials=trials, classes=classes, channels=channels, run=run, shift_at=shift_at
    )
    info = mne.create_info(list(recording.layout.labels), _RATE_HZ, "eeg")
    info["description"] = "Simulated EEG"
    raw = mne.io.RawArray(1e-6 * recording.samples[:].T, info, verbose="error")
    onsets, texts = zip(*recording.markers, strict=True)
    raw.set_annotations(mne.Annotations(onsets, IMAGERY_S, texts), verbose="error")
    return raw


def simulate_epochs(
    trials: int = 40,
    *,
    classes: Sequence[str] = ("left", "right"),
    channels: int = 8,
    run: int = 1,
    shift_at: int | None = None,
) -> tuple[Array, Array]:
    """The trials of `simulate`, cut from 0.5 to 3.5 s after each cue, for the estimators.

    It takes the same parameters. Simulated EEG supports no claim about accuracy.

    Returns
    -------
    X : ndarray
        Unfiltered epochs (trials, channels, samples) in µV, at 250 Hz.
    y : ndarray
        Each trial's class (trials,).

    Examples
    --------
    >>> import bci_stream
    >>> X, y = bci_stream.simulate_epochs(12)
    >>> X.shape, y.shape
    ((12, 8, 750), (12,))
    """
    recording = _record(
        trials=trials, classes=classes, channels=channels, run=run, shift_at=shift_at
    )
    onsets, texts = zip(*recording.markers, strict=True)
    edges = np.rint(np.add.outer(onsets, _EPOCH_S) * _RATE_HZ).astype(int)
    return np.stack([recording.samples[start:stop].T for start, stop in edges]), np.array(texts)


def _record(**arguments: Any) -> Recording:
    given = validated(_Simulation, arguments, "the arguments")
    person = Participant(given.channels, _RATE_HZ, strength=_STRENGTH)
    person.reseed(0, given.run)
    return person.record(person.cues(given.trials, given.classes), given.shift_at)
