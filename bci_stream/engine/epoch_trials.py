"""Take an epoch that is already cut and filtered through prepare, decide and adapt."""

from bci_stream.arrays import Array
from bci_stream.engine.adaptation import DecodedWindow, adapt
from bci_stream.engine.learner import Learner


def decode_epoch(learner: Learner, epoch: Array, known: int | None = None) -> Array:
    """The class probabilities of `epoch` (bands, time, channels). It is then learnt as `known`."""
    list(learner.catch_up())
    list(learner.finish_retraining())
    prepared = learner.decoder.prepare(epoch, learner.model.epoch_hz)
    # There is no stream around it to check it against, so it counts as clean.
    decoded = DecodedWindow(None, prepared, prepared.decide(epoch), epoch)
    if learner.adapting:
        adapt(learner, [decoded], learner.take_trial_number(), known)
    return decoded.probabilities
