"""Add a window's last samples, its *tail*, to scores that were prepared without them."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator, PartialCovariances

# Given the epoch's end (bands, time, channels), adds to every D (members, pairs) in place.
AddTail = Callable[[Array, Array], None]


@dataclass(frozen=True)
class Head:
    """What a member has of a trial so far. `weights` (pairs, blocks, features) gives each D."""

    estimator: CovarianceEstimator
    partial: PartialCovariances
    whitener: Array
    aligned: Array
    weights: Array
    rate_hz: float


class TailTerm(Protocol):
    """What the tail will add to one member's D."""

    @property
    def lead_in(self) -> int:
        """How many samples before the tail it needs too."""

    @classmethod
    def joined(cls, terms: Mapping[int, Self], members: int, bands: int, missing: int) -> AddTail:
        """Merge all members' terms of this kind into one function, to make few numpy calls.

        On a core that has just woken, each numpy call costs far more than its arithmetic.
        """


class TailScorer:
    def __init__(
        self, known: Array, terms: Sequence[TailTerm | None], bands: int, missing: int
    ) -> None:
        """`known` (members, pairs) is the part of each D that the `missing` samples leave alone."""
        by_kind: dict[type[TailTerm], dict[int, TailTerm]] = defaultdict(dict)
        for member, term in enumerate(terms):
            if term is not None:
                by_kind[type(term)][member] = term
        self._known = known
        self._adders = [k.joined(own, len(known), bands, missing) for k, own in by_kind.items()]
        self.needs = max([1, *(missing + term.lead_in for term in terms if term)])

    def scores(self, end: Array) -> Array:
        """Every D (members, pairs), given at least the last `needs` samples of the epoch."""
        scores = self._known.copy()
        for add in self._adders:
            add(end, scores)
        return scores
