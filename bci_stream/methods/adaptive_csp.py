"""Adaptive CSP (Song and Yoon), as a scikit-learn estimator."""

from typing import Literal

from bci_stream.errors import UserError, listing
from bci_stream.methods.csp_base import CspEstimator
from bci_stream.preset import load_preset
from bci_stream.recipe import Recipe

_PRESET_BY_MEMORY = {"none": "ninc-acsp", "predicted": "inc-acsp-1", "both": "inc-acsp-2"}


class AdaptiveCSP(CspEstimator):
    """Common spatial patterns that are solved again for each new trial, with a linear SVM.

    An unlabelled trial is shared among the classes' covariances by its similarity to each. The
    filters and the SVM are then fitted again, and only then is the trial classified.

    X holds band-passed epochs (trials, channels, samples) in time order, in any unit. It may also
    be MNE Epochs, or covariances (trials, channels, channels). As a pipeline's last step this is
    the paper's whole method. Before another classifier it gives features, and that classifier is
    not fitted again for each trial.

    Parameters
    ----------
    similarity
        How a trial is compared with a class: by its features' variance (the paper's ACSP-Ia), by
        the symmetric Kullback-Leibler divergence (Ib), or by the Frobenius norm (Ic).
    memory
        What is kept of a trial once it is classified. With `"none"`, nothing (NincACSP). With
        `"predicted"`, it joins its predicted class (IncACSP-I); after a shift this can lock on to
        one class. With `"both"`, each class keeps its share (IncACSP-II).
    filter_pairs
        The filters that are kept from each end of the spectrum, for each pair of classes.

    References
    ----------
    X. Song and S.-C. Yoon, "Improving brain–computer interface classification using adaptive
    common spatial patterns", Computers in Biology and Medicine 61, 150–160, 2015.

    X. Song and S.-C. Yoon, "Incremental Versus Non-incremental Learning in Adaptive Common Spatial
    Patterns", IEEE Signal Processing in Medicine and Biology Symposium, 2015.

    Examples
    --------
    >>> import bci_stream
    >>> from sklearn.pipeline import make_pipeline
    >>> from bci_stream.methods import BandPass
    >>> X, y = bci_stream.simulate_epochs(30)
    >>> pipeline = make_pipeline(BandPass(rate_hz=250), AdaptiveCSP(memory="both"))
    >>> pipeline.fit(X[:20], y[:20]).score(X[20:], y[20:]) > 0.7
    True
    """

    def __init__(
        self,
        similarity: Literal["variance", "kullback-leibler", "frobenius"] = "kullback-leibler",
        memory: Literal["none", "predicted", "both"] = "none",
        filter_pairs: int = 1,
    ) -> None:
        self.similarity = similarity
        self.memory = memory
        self.filter_pairs = filter_pairs

    def _recipe(self) -> Recipe:
        if self.memory not in _PRESET_BY_MEMORY:
            raise UserError(
                f"memory is {self.memory!r}. Give one of: {listing(_PRESET_BY_MEMORY)}."
            )
        changes = {"similarity": self.similarity, "filter_pairs": self.filter_pairs}
        return load_preset(_PRESET_BY_MEMORY[self.memory], changes)
