"""Trust the decoder's own confident decisions, as EBLDA does (Llera et al., appendix A.2)."""

from bci_stream.arrays import Array
from bci_stream.decoding.methods.labellers import Candidates, LabellerMethod
from bci_stream.recipe import Recipe


def label(trials: Candidates, recipe: Recipe) -> Array:
    return trials.labelled_by(trials.probabilities, recipe.label_confidence)


METHOD = LabellerMethod(label)
