"""Where electrodes lie on the head."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from bci_stream.arrays import Array
from bci_stream.sources.layout import electrode


@cache
def standard_positions() -> dict[str, Array]:
    """The 10-05 system on the unit sphere: x to the right, y to the nose, z up."""
    from mne.channels import make_standard_montage

    places = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: place / np.linalg.norm(place) for name, place in places.items()}


def flat_positions(names: Sequence[str]) -> list[tuple[float, float] | None]:
    """Seen from above, with the nose up and the head's equator at radius 1; None if unknown."""
    known = {electrode(name): place for name, place in standard_positions().items()}
    flat: list[tuple[float, float] | None] = []
    for name in names:
        if (place := known.get(electrode(name))) is None:
            flat.append(None)
            continue
        radius, angle = np.arccos(place[2]) / (np.pi / 2), np.arctan2(place[1], place[0])
        flat.append((float(radius * np.cos(angle)), float(radius * np.sin(angle))))
    return flat
