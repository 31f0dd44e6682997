"""After an early decision, apply the same recentring update to the decoders of longer windows.

The trials that get past an early look are neither typical nor evenly mixed. A later decoder that
recentred on those alone would lag behind the drift, and lean to one class.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.anchoring import Anchor, class_offset
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.geometry import logm, transform
from bci_stream.decoding.member import Member


class _Move(NamedTuple):
    """How one band's centre moved: a `tangent` (d, d) in the components of `basis`."""

    basis: Array
    tangent: Array


def carry_over(
    unreached: Iterable[Decoder], before: Decoder, after: Decoder, mix: Array | None
) -> list[Decoder]:
    """`before` and `after` are the deciding look's decoder, on either side of the trial.

    Each decoder expects its own offset for the trial's `mix` of classes. So the offset that the
    deciding look subtracted is restored, and each unreached member subtracts its own.
    """
    anchor = before.anchor(mix)
    moves: dict[int, _Move] = {}
    for old, new in zip(before.members, after.members, strict=True):
        moves = _moves(old, new, anchor) | moves
    return [
        replace(own, members=tuple(_moved(m, moves, anchor) for m in own.members))
        for own in unreached
    ]


def _moves(old: Member, new: Member, anchor: Anchor | None) -> dict[int, _Move]:
    """How a member's centre moved, by band index. Empty if it is fixed or uses time delays."""
    estimator = old.estimator
    if not old.alignment.next_step or len(estimator.recipe.delays_s) > 1:
        return {}
    new_centre = np.linalg.inv(new.alignment.whitener @ new.alignment.whitener)
    tangents = logm(transform(new_centre, old.alignment.whitener))
    tangents += old.alignment.next_step * class_offset(old, anchor).tangents
    by_band = tangents.reshape(-1, len(estimator.rows), *tangents.shape[1:]).mean(axis=0)
    return {row: _Move(estimator.basis, by_band[i]) for i, row in enumerate(estimator.rows)}


def _moved(member: Member, moves: dict[int, _Move], anchor: Anchor | None) -> Member:
    estimator, recipe = member.estimator, member.recipe
    if not moves.keys() >= set(estimator.rows):
        return member
    from_channels = estimator.from_channels
    own = [transform(moves[r].tangent, from_channels @ moves[r].basis) for r in estimator.rows]
    for_each_delay = [np.kron(np.eye(len(recipe.delays_s)), tangent) for tangent in own]
    tangents = np.stack(for_each_delay * recipe.segments)
    tangents -= member.alignment.next_step * class_offset(member, anchor).tangents
    return replace(member, alignment=member.alignment.moved_by(tangents))
