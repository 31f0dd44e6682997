"""A simulated participant. Its EEG shows how the product works; it supports no accuracy claim."""

import zlib
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.signal import butter, lfilter, sosfilt
from scipy.spatial.transform import Rotation

from bci_stream.arrays import Array
from bci_stream.events import Marker
from bci_stream.recordings.recording import Recording
from bci_stream.sources.electrodes import standard_positions
from bci_stream.sources.layout import Layout

# Imagining a movement quietens the mu and beta rhythms over that limb's motor cortex.
CORTEX = {"left": "C4", "right": "C3", "foot": "Cz"}
_FIRST_ELECTRODES = "C3 C4 Cz FC3 FC4 CP3 CP4 Pz Fz C5 C6 C1 C2 P3 P4 FCz F3 F4 CPz T7 T8 Oz"
_BACKGROUND_SOURCES = 48
_SPREAD = 0.45
IMAGERY_S = 4.0


def montage(channels: int) -> tuple[str, ...]:
    """The motor strip first, then the rest of a 64-channel cap, then of the 10-05 system."""
    from mne.channels import make_standard_montage

    upper = [name for name, place in standard_positions().items() if place[2] > -0.1]
    names = [*_FIRST_ELECTRODES.split(), *make_standard_montage("biosemi64").ch_names, *upper]
    return tuple(dict.fromkeys(names))[:channels]


class Participant:
    """Mu and beta rhythms over 1/f noise, mixed onto a cap by distance.

    Imagery reduces a rhythm's amplitude by the fraction `strength`. `lapses` is the share of cues
    that the participant fails to follow in `attempt`.
    """

    def __init__(
        self,
        channels: int = 16,
        rate_hz: float = 250.0,
        seed: int = 0,
        strength: float = 0.2,
        mu_hz: float = 11.0,
        beta_hz: float = 21.0,
        lapses: float = 0.0,
    ) -> None:
        names = montage(channels)
        self.layout = Layout(
            "simulated", rate_hz, names, ("EEG",) * len(names), ("microvolts",) * len(names)
        )
        self._random = random = np.random.default_rng(seed)
        self._strength, self._lapses = strength, lapses
        places = standard_positions()
        self._cap = np.stack([places[name] for name in names])
        background = random.normal(size=(_BACKGROUND_SOURCES, 3))
        background[:, 2] = np.abs(background[:, 2])
        background /= np.linalg.norm(background, axis=1, keepdims=True)
        self._sources = np.vstack([[places[name] for name in CORTEX.values()], background])
        self._gains = np.ones(len(names))
        bands = (mu_hz - 2, mu_hz + 2), (beta_hz - 3, beta_hz + 3)
        self._rhythms = [butter(2, band, "band", fs=rate_hz, output="sos") for band in bands]
        self._rhythm_states = np.zeros((2, 2, 2, len(CORTEX)))
        # Low-passed noises of equal power, with corners evenly spread in octaves, sum to 1/f.
        self._poles = np.exp(-2 * np.pi * np.array([1.0, 4.0, 16.0]) / rate_hz)
        self._noise_states = np.zeros((len(self._poles), 1, _BACKGROUND_SOURCES))

    @classmethod
    def with_code(cls, code: str, channels: int = 16, sitting: int = 0) -> Self:
        """A reproducible participant. `code` sets the head, the rhythms and the skill.

        `sitting`, the number of the visit, sets the noise and a small slip of the cap.
        """
        seed = zlib.crc32(code.encode())
        own = np.random.default_rng(seed)
        person = cls(
            channels,
            seed=seed,
            strength=own.uniform(0.6, 0.8),
            mu_hz=own.uniform(9.5, 12),
            beta_hz=own.uniform(18, 24),
            lapses=own.uniform(0.08, 0.15),
        )
        person.shift_cap(own.uniform(-8, 8))
        person.reseed(seed, sitting)
        person.shift_cap(person._random.uniform(-2, 2))
        return person

    def reseed(self, *seeds: int) -> None:
        """Go on with other noise and other cues, but the same head."""
        self._random = np.random.default_rng(seeds)

    def attempt(self, limb: str) -> str | None:
        """What they imagine when asked for `limb`. In a lapse: nothing, or another limb."""
        if not self._lapses or self._random.random() >= self._lapses:
            return limb
        return None if self._random.random() < 0.5 else "right" if limb == "left" else "left"

    def shift_cap(self, degrees: float = 12.0, contact: bool = True) -> None:
        """Slip the cap sideways. With `contact`, each electrode's gain changes too."""
        self._cap = Rotation.from_euler("y", degrees, degrees=True).apply(self._cap)
        if contact:
            self._gains *= np.exp(self._random.normal(0, abs(degrees) / 80, len(self._gains)))

    def eeg(self, samples: int, intent: str | None = None) -> Array:
        """The next (samples, channels) in µV, while imagining `intent`."""
        random, white = self._random, np.sqrt(self.layout.rate_hz / 250)
        rhythms = np.zeros((samples, len(CORTEX)))
        for i, (sections, size) in enumerate(zip(self._rhythms, (50, 22), strict=True)):
            noise = random.normal(0, size * white, rhythms.shape)
            noise *= [1 - self._strength * (limb == intent) for limb in CORTEX]
            band, self._rhythm_states[i] = sosfilt(sections, noise, 0, self._rhythm_states[i])
            rhythms += band
        background = np.zeros((samples, _BACKGROUND_SOURCES))
        for i, pole in enumerate(self._poles):
            noise = random.normal(0, 3, background.shape)
            part, self._noise_states[i] = lfilter(
                [np.sqrt(1 - pole**2)], [1, -pole], noise, 0, self._noise_states[i]
            )
            background += part
        distances = np.linalg.norm(self._sources[:, None] - self._cap, axis=2)
        mixing = np.exp(-((distances / _SPREAD) ** 2) / 2) * self._gains
        sensors = random.normal(0, 1.5 * white, (samples, len(self._cap)))
        mixed: Array = np.hstack([rhythms, background]) @ mixing + sensors
        return mixed

    def record(
        self, cues: Sequence[str], shift_at: int | None = None, rest_s: float = 1.0
    ) -> Recording:
        """A run of trials; the cap slips before trial `shift_at`. An unknown cue is rest."""
        rate_hz = self.layout.rate_hz
        rest, imagery = round(rest_s * rate_hz), round(IMAGERY_S * rate_hz)
        parts, markers = [self.eeg(lead := round(2 * rate_hz))], []
        for trial, cue in enumerate(cues):
            if trial == shift_at:
                self.shift_cap()
            markers.append(Marker((lead + trial * (imagery + rest)) / rate_hz, cue))
            parts += [self.eeg(imagery, cue), self.eeg(max(1, rest))[:rest]]
        samples = np.concatenate(parts)
        return Recording(self.layout, samples, np.arange(len(samples)) / rate_hz, tuple(markers))

    def cues(self, trials: int, classes: Sequence[str] = ("left", "right")) -> list[str]:
        """Balanced cues in random order, with no long run of one class."""
        blocks = -(-trials // (2 * len(classes)))
        order = [self._random.permutation([*classes] * 2).tolist() for _ in range(blocks)]
        return [cue for block in order for cue in block][:trials]
