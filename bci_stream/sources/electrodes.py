"""Where electrodes lie on the head."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from bci_stream.arrays import Array
from bci_stream.sources.layout import electrode

# A 10-05 name is a row, from the nose to the back of the head, and a place in it. Reading that off
# the name spares the service the import of MNE.
_FRONTAL_ROWS = "n|nfp|fp|afp|af|aff|f|ffc|fft"
_OTHER_ROWS = "fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i"
_NAME = re.compile(rf"(?P<row>{_FRONTAL_ROWS}|{_OTHER_ROWS})(?:z|(?P<place>10|[1-9])(?P<half>h?))")


def may_be_frontal(name: str) -> bool:
    """Whether an electrode is near the eyes, or its name does not say where it is.

    >>> [may_be_frontal(name) for name in ("Fp1", "F7", "FC3", "T3", "Ch 2")]
    [True, True, False, False, True]
    """
    match = _NAME.fullmatch(electrode(name))
    return match is None or match["row"] in _FRONTAL_ROWS.split("|")


def opposite(name: str) -> str | None:
    """The electrode in the same place over the other hemisphere. None if the name is not standard.

    >>> [opposite(name) for name in ("C3", "T4", "Cz", "FCC5h", "Ch 2")]
    ['c4', 't7', 'cz', 'fcc6h', None]
    """
    match = _NAME.fullmatch(electrode(name))
    if match is None or match["place"] is None:
        return match and match[0]
    place = int(match["place"])
    return f"{match['row']}{place + 1 if place % 2 else place - 1}{match['half']}"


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
