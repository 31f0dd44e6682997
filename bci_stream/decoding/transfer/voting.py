"""Let earlier decoders vote beside today's, if none of today's members can take a prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.calibration import HeldOut, best_scale, decode_in_order, scaled
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs


@dataclass(frozen=True)
class Voter:
    """A `decoder` fitted on so many `trials`; `channels` places its channels among today's."""

    decoder: Decoder
    trials: int
    channels: Array


def join(
    today: Decoder, voters: Sequence[Voter], epochs: Epochs, held_out: HeldOut
) -> tuple[Decoder, HeldOut]:
    """One decoder of all their members, and `held_out` with the voters' scores added.

    Each counts by the square root of its training trials, and a voter less if it does badly on
    today's `epochs`, which it has never seen.
    """
    decoders, weights = [today], [np.sqrt(len(epochs))]
    logits = np.sqrt(len(epochs)) * held_out.logits
    for voter in voters:
        decoder = _moved_to(voter, epochs, recentre=True)
        trust = min(1.0, best_scale(decode_in_order(decoder, epochs)))
        decoders.append(decoder)
        # For an honest score, the voter is neither recentred nor weighed on the held-out trials.
        blind = decode_in_order(_moved_to(voter, epochs, recentre=False), epochs).logits
        logits = logits + np.sqrt(voter.trials) * blind[len(blind) - len(logits) :]
        weights.append(trust * np.sqrt(voter.trials))
    members = tuple(
        member
        for decoder, weight in zip(decoders, weights, strict=True)
        for member in scaled(decoder, float(weight / sum(weights))).members
    )
    return replace(today, members=members), HeldOut(logits / sum(weights), held_out.labels)


def _moved_to(voter: Voter, epochs: Epochs, recentre: bool) -> Decoder:
    """The voter on today's bands and channels, and if asked, centred on today's trials."""
    members = []
    for member in voter.decoder.members:
        basis = np.zeros((epochs.signals.shape[-1], member.estimator.basis.shape[1]))
        basis[voter.channels] = member.estimator.basis
        rows = tuple(epochs.bands.index(band) for band in member.estimator.recipe.bands)
        estimator = replace(member.estimator, rows=rows, basis=basis)
        alignment = member.alignment.restart(0)
        if recentre:
            cued = epochs[epochs.cued]
            alignment = alignment.centred_on(cued.covariances_for(estimator), cued.labels)
        members.append(
            replace(member, estimator=estimator, alignment=alignment, drift=0 * member.drift)
        )
    return replace(voter.decoder, bands=epochs.bands, members=tuple(members))
