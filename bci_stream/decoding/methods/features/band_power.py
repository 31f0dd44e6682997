"""Each channel's log power, with no spatial filter."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.features._log_variance import log_variance_under
from bci_stream.recipe import MemberRecipe


def identity_filters(means: Array, recipe: MemberRecipe) -> Array:
    _, blocks, channels, _ = means.shape
    return np.stack([np.eye(channels)] * blocks)


METHOD = log_variance_under(identity_filters, on_channels=True)
