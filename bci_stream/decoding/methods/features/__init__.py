"""Features of aligned covariances. Each file here is one kind, named as in a recipe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bci_stream.arrays import Array
from bci_stream.decoding.methods import State, find_method
from bci_stream.decoding.methods.tail import Head, TailTerm
from bci_stream.recipe import MemberRecipe


class Features(Protocol):
    @property
    def filters(self) -> Array | None:
        """The spatial filters (blocks, d, f), where there are any."""

    def __call__(self, covariances: Array) -> Array:
        """From (..., blocks, d, d) to flat vectors, block after block."""

    def prepare(self, head: Head) -> tuple[Array, TailTerm]:
        """Each pair's weights·features so far, and what the window's last samples will add."""

    def state(self) -> State: ...


@dataclass(frozen=True)
class FeatureMethod:
    """`fit` takes the classes' mean covariances (classes, blocks, d, d). `restore` undoes `state`.

    Some features are taken on the channels themselves, and some need their mean at the identity.
    """

    fit: Callable[[Array, MemberRecipe], Features]
    restore: Callable[[State, MemberRecipe], Features]
    on_channels: bool = False
    needs_centre: bool = False


def feature_method(recipe: MemberRecipe) -> FeatureMethod:
    method: FeatureMethod = find_method("features", recipe.features)
    return method
