"""Adaptation rules for a `rest` class that was learnt from the pauses, and is never cued.

Such a decoder is centred on the attempts, with rest off to one side. Recentring on a person who
does nothing would bring rest to the centre, where it is decoded as an attempt. With `rest` None,
every class is cued and nothing here has any effect.
"""

from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.pairwise import pair_signs


def is_rest(probabilities: Array, rest: int | None) -> bool:
    """Whether rest is likelier than all attempts together. Such a trial moves no centre."""
    return rest is not None and bool(probabilities[rest] > 0.5)


def without_rest_drift(members: tuple[Member, ...], rest: int | None) -> tuple[Member, ...]:
    """Zero the pooled-mean drift of every pair that includes rest.

    A pooled mean that sees only one of its two classes moves the boundary onto that class.
    """
    if rest is None:
        return members
    both_cued = pair_signs(members[0].classes)[:, rest] == 0
    return tuple(replace(member, drift=member.drift * both_cued) for member in members)


def from_centre(probabilities: Array, rest: int | None) -> Array:
    """A trial's logits less the cued classes' mean. Rest gets 0, as runs do not bias it."""
    logits = np.log(probabilities + 1e-300)
    cued = np.arange(len(logits)) != rest
    return np.where(cued, logits - logits[cued].mean(), 0.0)


def unmoved(members: tuple[Member, ...]) -> tuple[Member, ...]:
    """Count a trial that does not move the centres, but shows that they still fit."""
    return tuple(replace(member, alignment=member.alignment.confirmed()) for member in members)
