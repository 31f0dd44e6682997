"""Any preset, as a scikit-learn estimator on unfiltered epochs."""

from collections.abc import Mapping
from typing import Any

from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.methods.band_pass import filter_epochs, known_rate
from bci_stream.methods.base import EpochEstimator, History
from bci_stream.preset import load_preset
from bci_stream.recipe import Recipe


class EpochClassifier(EpochEstimator):
    """Any preset without networks, as a scikit-learn classifier.

    X holds unfiltered epochs (trials, channels, samples) in time order, in any unit. It may also
    be MNE Epochs: their good EEG channels are fitted on, and are found again by name. Epochs get
    none of the service's signal checks, so no trial is withheld.

    Parameters
    ----------
    preset
        A preset's name, or the path of a recipe file.
    rate_hz
        The sampling rate. MNE Epochs bring their own.
    adapt
        Whether `predict` adapts from each trial to the next, without labels, as the service does.
    changes
        Keys of the preset to change, such as `{"filter_pairs": 3}`.
    history
        Earlier sessions, each as `(X, y)` with the same channels, rate and window. `rcsp` blends
        in their class covariances, and the default uses them as a prior.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in the order of `predict_proba`'s columns.
    channel_names_ : tuple or None
        The channels that were taken from MNE Epochs.
    n_features_in_ : int
        The number of channels.

    Examples
    --------
    >>> import bci_stream
    >>> X, y = bci_stream.simulate_epochs(30)
    >>> EpochClassifier("csp", rate_hz=250).fit(X[:20], y[:20]).score(X[20:], y[20:]) > 0.7
    True
    """

    def __init__(
        self,
        preset: str = "default",
        *,
        rate_hz: float | None = None,
        adapt: bool = True,
        changes: Mapping[str, Any] | None = None,
        history: History | None = None,
    ) -> None:
        self.preset = preset
        self.rate_hz = rate_hz
        self.adapt = adapt
        self.changes = changes
        self.history = history

    def _recipe(self) -> Recipe:
        recipe = load_preset(self.preset, self.changes)
        if recipe.networks:
            raise UserError("EpochClassifier takes no preset with networks. Use train for those.")
        return recipe

    def _given_rate_hz(self) -> float | None:
        return self.rate_hz

    @property
    def _model_rate_hz(self) -> float:
        return known_rate(self._rate_hz)

    def _as_signals(self, data: Array) -> Array:
        return data

    def _filtered(self, recipe: Recipe, data: Array) -> Array:
        return filter_epochs(data, recipe.bands, self._model_rate_hz, recipe.filter_order)
