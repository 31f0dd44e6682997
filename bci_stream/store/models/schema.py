"""Model format 2: the JSON of a model file. Its names are the format's, not the code's.

A field of type `Npy` holds the name of an array in the same zip.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from bci_stream.config import Code
from bci_stream.recipe import Band, MemberRecipe, NetworkRecipe, Recipe, ShiftRecipe

FORMAT = "bci-stream model"
VERSION = 2

Npy = Annotated[str, Field(pattern=r"\.npy$")]
MethodState = dict[str, Npy | int | float]


class Stored(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class StoredClass(Stored):
    name: str
    markers: tuple[str, ...]
    """The markers that cue it. A class that was learnt from the pauses has none."""


class StoredTask(Stored):
    classes: tuple[StoredClass, ...]
    """Every other field numbers the classes from 0 in this order."""
    window_s: tuple[float, float]
    """Seconds after the cue."""
    idle: int | None
    """The class that never commands."""


class StoredChannels(Stored):
    recorded: tuple[str, ...]
    """All EEG channels of the calibration."""
    used: tuple[int, ...]
    """Those that are decoded, by index. Every array's channels are in this order."""
    amplitude_uv: float
    """The raw signal's typical spread, from which a source's unit is inferred."""


class StoredScore(Stored):
    trials: int
    accuracy: float
    chance: float
    """What guessing reaches one time in twenty."""


class StoredCalibration(Stored):
    levels_uv: Npy
    """(channels): the usual RMS in the first band."""
    covariances: Npy
    """(bands, channels, channels), in µV²."""
    typical_epoch: Npy
    """(bands, time, channels), filtered and thinned."""
    class_covariances: Npy
    """(classes, bands, channels, channels)."""
    class_trials: Npy
    """(classes)."""
    score: StoredScore
    """In a checkpoint, that of the recent trials, once they gave a clear verdict."""


class StoredClassMeans(Stored):
    covariances: Npy
    """(classes, blocks, d, d)."""
    trials: Npy
    """(classes): how many trials each is a mean of."""


class StoredGeneric(StoredClassMeans):
    beta: float
    gamma: float


class StoredPrior(Stored):
    pair_weights: Npy
    pair_offsets: Npy


class StoredMember(Stored):
    recipe: MemberRecipe
    weight: float
    """Its share in the sum of scores, with the temperature."""
    band_indices: tuple[int, ...]
    """Its recipe's bands, among the decoder's."""
    basis: Npy
    """(channels, components)."""
    alignment: MethodState
    """The state of the recipe's alignment. Each has a `whitener` (blocks, d, d)."""
    features: MethodState
    """The state of the recipe's features. Log variances have `filters` (blocks, d, f)."""
    pair_weights: Npy
    """(pairs, features), for the pairs of classes (0, 1), (0, 2) … (1, 2) …"""
    pair_offsets: Npy
    """(pairs)."""
    pair_drifts: Npy
    """(pairs): how far each pooled mean has moved, to be taken from that pair's score."""
    training_trials: Npy
    """Aligned covariances where filters are solved again, and features elsewhere."""
    training_labels: Npy
    adaptive_csp: StoredClassMeans | None
    regularised_csp: StoredGeneric | None
    prior: StoredPrior | None = None
    """From a cohort or from history. It is in `pair_weights` already, and in every retraining."""
    trial_weights: Npy | None = None
    """How much each training trial counts, once a shift has discounted some."""


class StoredRunGuard(Stored):
    held: Npy
    """(classes): added to the scores."""
    drags: Npy
    """(trials, classes)."""
    votes: tuple[int, ...]
    running: bool
    reach: float
    one_class_variance: float | None = None
    recent_scores: Npy | None = None
    """(trials, classes)."""


class StoredTrial(Stored):
    trial: int
    summaries: tuple[Npy, ...]
    """For each member, in the form of its `training_trials`."""
    probabilities: Npy
    truth: int | None


class StoredDecoder(Stored):
    recipe: Recipe
    bands_hz: tuple[Band, ...]
    members: tuple[StoredMember, ...] = Field(min_length=1)
    """Earlier sessions may add members to those of the recipe."""
    run_guard: StoredRunGuard
    recent: tuple[StoredTrial, ...]
    """Trials that have not joined the training set."""
    adapted_trials: int


class ShiftDetectorPart(Stored):
    recipe: ShiftRecipe
    whitener: Npy
    """The first member's, as it was trained."""
    features: MethodState
    """The first member's, as they were trained."""
    components: Npy
    """(features, 3 or fewer): the principal components."""
    ignored: Npy
    """(features, k): the directions between the classes."""
    history: Npy
    """(trials, features) since the last shift."""
    smoothing: float
    expected: float
    variance: float
    warning_ages: tuple[int, ...]


class RetrainingPart(Stored):
    """No longer written. Its trials are read as recent ones."""

    trials: tuple[StoredTrial, ...]
    wait: int


class SelfTrainingPart(Stored):
    shifted_at: int
    """`adapted_trials` at the shift that it retrains for."""
    guessed_trials: int
    """How many trials the classifiers rest on beside `training_trials`."""


class SelfPacedPart(Stored):
    threshold: float
    rest_mean: Npy
    """(classes): of each class's log odds against the idle one, at rest."""
    rest_variance: Npy
    least_rest_variance: Npy | None = None
    """(classes): adaptation never takes `rest_variance` under this."""


class RestReferencePart(Stored):
    trying: float = Field(ge=0, le=1)
    """The probability that the person is trying."""
    cue_shares: tuple[float, ...]
    """Each class's share of the recent cues."""
    rest_mean: tuple[float, ...]
    """Of each class's log odds on recent rest cues."""
    rest_variance: tuple[Annotated[float, Field(ge=0)], ...]
    rest_cues: int = Field(ge=2)
    attempts: tuple[tuple[int, float], ...]
    """The class and the log odds of the latest attempts."""


class TrackRecordPart(Stored):
    is_proven: bool
    """Whether the model has ever been better than chance on this person."""
    recent: tuple[tuple[Annotated[int, Field(ge=0, lt=256)], int], ...]
    """The cue and the decision of the latest trials."""


class RestFromPausesPart(Stored):
    label: int
    """The class that is never cued."""


class StoredLook(Stored):
    end_s: float
    """It takes the window up to this long after the cue."""
    threshold: float
    """The probability at which it decides."""
    lent: float = Field(default=0.0, ge=0, le=1)
    """The share of its log probabilities in the next look's, or the whole window's."""
    decoder: StoredDecoder
    shift_detector: ShiftDetectorPart | None
    self_training: SelfTrainingPart | None = None


class StarterPart(Stored):
    people: int
    needs_levels: bool
    """Whether the signal levels of the person who uses it are still to be measured."""
    epoch_samples: int = Field(gt=0, le=100_000)
    """`typical_epoch` is empty. Gaussian noise of this length and the `covariances` stands in."""


class StoredNetwork(Stored):
    recipe: NetworkRecipe
    graph: Annotated[str, Field(pattern=r"\.onnx$")]
    """The name of its ONNX file in the same zip."""
    weight: float
    band_index: int
    basis: Npy
    """(channels, its channels)."""
    alignment: MethodState
    samples: int = Field(gt=0, le=100_000)
    """The length that the window is resampled to."""


class AffectedSidePart(Stored):
    side: Literal["left", "right"]
    """What the model was made for. For the other side, a starter's channels are mirrored."""


class ParticipantPart(Stored):
    code: Code


class Parts(Stored):
    """What only some models have. A reader must refuse a part that it does not know."""

    shift_detector: ShiftDetectorPart | None = None
    retraining: RetrainingPart | None = None
    self_training: SelfTrainingPart | None = None
    self_paced: SelfPacedPart | None = None
    rest_reference: RestReferencePart | None = None
    track_record: TrackRecordPart | None = None
    rest_from_pauses: RestFromPausesPart | None = None
    looks: tuple[StoredLook, ...] | None = None
    starter: StarterPart | None = None
    affected_side: AffectedSidePart | None = None
    participant: ParticipantPart | None = None
    networks: tuple[StoredNetwork, ...] | None = None


class StoredModel(Stored):
    format: Literal["bci-stream model"]
    version: Literal[2]
    preset: str
    task: StoredTask
    channels: StoredChannels
    rate_hz: float = Field(gt=0)
    settings: dict[str, Any]
    """Those given to `train` that describe the task."""
    calibration: StoredCalibration
    decoder: StoredDecoder
    mid_sitting: bool
    """Whether adaptation goes on where it was, without a new sitting's long steps."""
    parts: Parts
