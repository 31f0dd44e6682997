"""Find a model's channels in a source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import UserError, listing
from bci_stream.sources.electrodes import opposite
from bci_stream.sources.layout import Layout, Roles, electrode, is_generic


@dataclass(frozen=True)
class Montage:
    """The channels that a model uses, among all the EEG channels that its calibration had."""

    recorded: tuple[str, ...]
    used: tuple[int, ...]
    amplitude_uv: float

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.recorded[i] for i in self.used)

    def mirrored(self) -> "Montage | None":
        """With left and right swapped in every name. None if they are not electrodes' names.

        A channel is no longer used if the cap has no electrode opposite it.

        >>> Montage(("C3", "Cz", "C4", "P3"), (0, 1, 2, 3), 10.0).mirrored().names
        ('C4', 'Cz', 'C3')
        """
        if not all(map(opposite, self.names)):
            return None
        spelt = {electrode(name): name for name in self.recorded}
        partners = [spelt.get(opposite(name) or "") for name in self.recorded]
        recorded = tuple(new or old for new, old in zip(partners, self.recorded, strict=True))
        return Montage(recorded, tuple(c for c in self.used if partners[c]), self.amplitude_uv)

    def locate(self, layout: Layout, roles: Roles) -> tuple[list[int], str | None]:
        """Where each used channel is in `layout`, and a note if they were matched by position."""
        names = layout.names
        # A channel that is left out by default is still found if the model was trained on it.
        others = [i for i in roles.left_out if roles.left_out[i] != "not picked"]
        offered = {electrode(names[i]): i for i in (*others, *reversed(roles.eeg))}
        wanted = [electrode(name) for name in self.names]
        eeg_names = [names[i] for i in roles.eeg]
        unnamed = _unnamed(self.recorded) or _unnamed(eeg_names)
        # Numbered labels name the same electrodes only if both sides number the same set.
        same_set = {*map(electrode, eeg_names)} in ({*map(electrode, self.recorded)}, {*wanted})
        missing = [n for n, key in zip(self.names, wanted, strict=True) if key not in offered]
        if not missing and len(set(wanted)) == len(wanted) and (same_set or not unnamed):
            return [offered[key] for key in wanted], None
        if not unnamed and missing:
            raise UserError(
                f"{layout.name} lacks the model's channels {listing(missing)}; it has "
                f"{listing(eeg_names)}. Label them with --names, or train on this montage."
            )
        note = "channels are matched by position, as their labels do not name electrodes"
        if len(roles.eeg) == len(self.recorded):
            return [roles.eeg[i] for i in self.used], note
        if len(roles.eeg) == len(self.used):
            return list(roles.eeg), note
        raise UserError(
            f"{layout.name} has {len(roles.eeg)} EEG channels and the model needs "
            f"{len(self.recorded)} ({listing(self.recorded, 6)}). Pick them with --channels, "
            "or train on this montage."
        )


def selection(names: Sequence[str], wanted: Sequence[str]) -> Array:
    """(names, wanted), with 1 where both are the same electrode.

    >>> selection(["C3", "Cz", "T7"], ["t3", "Oz"]).tolist()
    [[0.0, 0.0], [0.0, 0.0], [1.0, 0.0]]
    """
    return np.equal.outer([*map(electrode, names)], [*map(electrode, wanted)]).astype(float)


def lacking(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Those of `wanted` that are not among `names`."""
    there = set(map(electrode, names))
    return [name for name in wanted if electrode(name) not in there]


def indices(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The index in `names` of each of `wanted`, all of which must be there."""
    keys = [electrode(name) for name in names]
    return [keys.index(electrode(name)) for name in wanted]


def _unnamed(names: Sequence[str]) -> bool:
    """Whether the labels fail to name electrodes: they are all numbers, or all the same."""
    stems = {name.rpartition(" #")[0] or name for name in names}
    return all(map(is_generic, names)) or len(stems) == 1 < len(names)
