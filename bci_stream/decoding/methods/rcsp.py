"""Regularised CSP (Alhakeem and Ali): class covariances blended with other sessions'."""

from dataclasses import dataclass

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import shrink


@dataclass(frozen=True)
class GenericCovariances:
    """Other sessions' class `covariances`, their `trials`, and how far to trust them."""

    covariances: Array
    trials: Array
    beta: float
    gamma: float

    def blend(self, classes: Array, trials: Array) -> Array:
        """Mix in the share β by trial counts, then shrink toward the identity by γ."""
        own = ((1 - self.beta) * trials)[:, None, None, None]
        other = (self.beta * self.trials)[:, None, None, None]
        return shrink((own * classes + other * self.covariances) / (own + other), self.gamma)


@dataclass(frozen=True)
class EarlierSessions:
    """Other sessions, for RCSP.

    Each has class `covariances` (sessions, classes, bands, channels, channels) and a count of
    `trials` (sessions, classes). Their `signals`, where there are any, share in the ICA.
    """

    covariances: Array
    trials: Array
    signals: Array | None = None
