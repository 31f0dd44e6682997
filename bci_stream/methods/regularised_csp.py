"""Regularised CSP and ICA-RCSP (Alhakeem and Ali), as a scikit-learn estimator."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

from bci_stream.arrays import Array
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.errors import UserError
from bci_stream.methods.base import History
from bci_stream.methods.csp_base import CspEstimator
from bci_stream.preset import load_preset
from bci_stream.recipe import Recipe


class RegularisedCSP(CspEstimator):
    """Common spatial patterns from a few trials, steadied by other sessions, with a linear SVM.

    Each class's covariance is blended with that of the other sessions, and is then shrunk toward
    the identity. The SVM sees today's trials only.

    X holds band-passed epochs (trials, channels, samples) in any unit, or MNE Epochs. Without
    `ica` it may also be covariances (trials, channels, channels). As a pipeline's last step it
    classifies; before another classifier it gives features.

    Parameters
    ----------
    history
        Other sessions or people, each as `(X, y)`. A pipeline's earlier steps never see it, so
        filter it as they filter X. Without it, the covariances are only shrunk.
    ica
        First unmix the channels by one ICA of all the sessions (ICA-RCSP).
    beta
        The history's weight, from 0 to under 1.
    gamma
        The shrinkage, from 0 to under 1. One that is left out takes the value of β = γ that does
        best in cross-validation on the training trials.
    filter_pairs
        The filters that are kept from each end of the spectrum, for each pair of classes.

    Attributes
    ----------
    beta_, gamma_ : float
        The values in use.

    References
    ----------
    Z. M. Alhakeem and R. S. Ali, "Session to Session Transfer Learning Method Using Independent
    Component Analysis with Regularized Common Spatial Patterns for EEG-MI Signals", Iraqi Journal
    for Electrical and Electronic Engineering 15(1), 2019.

    Examples
    --------
    >>> import bci_stream
    >>> from bci_stream.methods import BandPass
    >>> X, y = bci_stream.simulate_epochs(52)
    >>> X = BandPass((7, 30), rate_hz=250).fit_transform(X)
    >>> rcsp = RegularisedCSP(history=[(X[:28], y[:28])]).fit(X[28:40], y[28:40])
    >>> rcsp.score(X[40:], y[40:]) > 0.7
    True
    """

    def __init__(
        self,
        history: History | None = None,
        *,
        ica: bool = False,
        beta: float | None = None,
        gamma: float | None = None,
        filter_pairs: int = 2,
    ) -> None:
        self.history = history
        self.ica = ica
        self.beta = beta
        self.gamma = gamma
        self.filter_pairs = filter_pairs

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials X, in time order, with a label in y for each."""
        given = {"beta": self.beta, "gamma": self.gamma}
        fixed: dict[str, Any] = {name: share for name, share in given.items() if share is not None}
        for name, share in fixed.items():
            if not (isinstance(share, Real) and 0 <= float(share) < 1):
                raise UserError(f"{name} is {share!r}. Give a share from 0 to under 1, or None.")
        trained = super().fit(X, y).decoder_.lead.trained
        assert trained.generic is not None
        generic = replace(trained.generic, **fixed)
        if fixed:
            refitted = TrainedClassifier.fit(
                trained.recipe, trained.trials, trained.labels, generic
            )
            self.decoder_ = self.decoder_.with_classifiers((refitted,))
        self.beta_, self.gamma_ = generic.beta, generic.gamma
        return self

    def _recipe(self) -> Recipe:
        return load_preset("ica-rcsp" if self.ica else "rcsp", {"filter_pairs": self.filter_pairs})

    def _as_signals(self, data: Array) -> Array:
        signals = super()._as_signals(data)
        if self.ica and signals is not data:
            raise UserError("ICA needs the signals, and X holds covariances. Give epochs.")
        return signals
