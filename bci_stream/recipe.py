"""Recipes say which parts make a decoder. A preset is a recipe in a TOML file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from bci_stream.config import Frozen

Band = tuple[float, float]


def method_names(folder: str) -> tuple[str, ...]:
    """The methods of one kind: the files in that folder of `decoding/methods`, unimported."""
    paths = Path(__file__).with_name("decoding").glob(f"methods/{folder}/[a-z]*.py")
    return tuple(sorted(path.stem.replace("_", "-") for path in paths))


if TYPE_CHECKING:
    AlignmentName = str
    FeaturesName = str
    ClassifierName = str
    LabellerName = str
else:
    AlignmentName = Literal[method_names("alignments")]
    FeaturesName = Literal[method_names("features")]
    ClassifierName = Literal[method_names("classifiers")]
    LabellerName = Literal[method_names("labellers")]


class MemberRecipe(Frozen):
    """One chain from filtered EEG to class scores."""

    bands: tuple[Band, ...] = Field(default=((8.0, 30.0),), min_length=1, max_length=32)
    """Pass bands, in Hz."""
    segments: int = Field(default=1, ge=1, le=8)
    """Split the window into this many parts, each with its own covariance."""
    delays_s: tuple[Annotated[float, Field(ge=0, le=0.2)], ...] = Field(
        default=(0.0,), min_length=1
    )
    """Stack copies of the signal at these delays, so that the covariance sees the spectrum."""
    components: int | None = Field(default=None, ge=1)
    """Keep at most this many principal components of the channels."""
    ica: bool = False
    """Unmix the channels by ICA first."""
    even: bool = False
    """Weight samples by the inverse of their local power, so that bursts do not dominate."""
    normalise: bool = False
    """Divide each covariance by its trace."""
    shrinkage: float = Field(default=1e-3, gt=0, lt=1)
    """Shrink each covariance toward the identity by this share."""
    alignment: AlignmentName = "none"
    """How covariances are brought back to the calibration's distribution."""
    alignment_step: float = Field(default=0.04, gt=0, le=1)
    """The step of recentring; for `dsa`, one over the number of trials averaged."""
    alignment_reach: float | None = Field(default=None, gt=0)
    """A lone trial of more than this novelty moves the centre only as if it had this much."""
    features: FeaturesName = "csp"
    """What the classifier sees."""
    damping: float = Field(default=0.0, ge=0)
    """In tangent space, keeps the last samples from counting too much in directions of no power."""
    filter_pairs: int = Field(default=2, ge=1)
    """Spatial filters kept from each end of the spectrum."""
    relative: bool = False
    """Divide the filters' variances by their sum."""
    acsp: Literal["off", "memoryless", "predicted", "both"] = "off"
    """Solve CSP again for each trial, and which class covariances then keep that trial."""
    keep_trials: bool = False
    """With `acsp = "predicted"`, each trial also joins the classifier's training set."""
    similarity: Literal["variance", "kullback-leibler", "frobenius"] = "kullback-leibler"
    """How adaptive CSP shares a trial among the classes."""
    rcsp: bool = False
    """Blend class covariances with the history's, in place of pooling its trials."""
    refit_filters: bool = False
    """Retraining solves the spatial filters again, not only the classifier."""
    classifier: ClassifierName = "lda"
    """The linear classifier for each pair of classes."""
    ridge: float | None = Field(default=None, gt=0)
    """LDA's ridge, in total variance per trial. Without it, Ledoit-Wolf shrinkage."""
    pooled_step: float = Field(default=0.0, ge=0, lt=1)
    """The step β of the pooled means."""
    pooled_weights: Literal["pairs", "equal"] = "pairs"
    """Move a pair's mean by the probability of its two classes (MPMLDA), or always (Pmean)."""

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if any(not 0 < low < high for low, high in self.bands):
            raise ValueError("each band is [low, high] in Hz, with 0 < low < high")
        if (self.acsp != "off" or self.rcsp) and self.features != "csp":
            raise ValueError("acsp and rcsp need features = 'csp'")
        if any(self.delays_s) and self.features != "tangent":
            raise ValueError("delays_s needs features = 'tangent'")
        if len(set(self.bands)) < len(self.bands) or len(set(self.delays_s)) < len(self.delays_s):
            raise ValueError("a band or a delay is given twice")
        return self


class NetworkRecipe(Frozen):
    """A neural network, from (batch, channels, samples) to (batch, classes)."""

    layout: Literal["shallow", "eegnet"] | None = None
    """One of ours, which `train` trains with PyTorch."""
    onnx: str | None = None
    """Or the file of one that is trained already, relative to the recipe."""
    band: Band = (4.0, 40.0)
    """Its input's pass band, in Hz."""
    rate_hz: float = Field(default=100.0, gt=0, le=2000)
    """The rate that its input is resampled to."""
    channels: tuple[str, ...] = ()
    """Its input's channels, in order. Without any, all that are used."""
    recentre: bool = False
    """Whiten its input by a running Riemannian mean. Otherwise it is in µV."""
    output: Literal["logits", "probabilities"] = "logits"
    """What it gives for each class, in the order of `--class`."""
    weight: float = Field(default=1.0, gt=0)
    """What it counts, beside 1 for all the members together."""

    @model_validator(mode="after")
    def _is_one_network(self) -> Self:
        if (self.layout is None) == (self.onnx is None):
            raise ValueError("a network has either a layout or an onnx file")
        if self.layout and (self.channels or not self.recentre):
            raise ValueError("a layout needs recentre = true, and takes all channels")
        if not 0 < self.band[0] < self.band[1] <= self.rate_hz / 2:
            raise ValueError("a network's band is [low, high] in Hz, up to half of its rate_hz")
        return self

    @property
    def name(self) -> str:
        return self.layout or Path(self.onnx or "").name

    @property
    def chain(self) -> MemberRecipe:
        """How its input's covariance is taken and followed."""
        alignment = "recentre" if self.recentre else "none"
        return MemberRecipe(
            bands=(self.band,), shrinkage=0.01, alignment=alignment, alignment_reach=2
        )

    def without_folder(self) -> Self:
        """As a model keeps it."""
        return self.model_copy(update={"onnx": self.onnx and self.name})


class ShiftRecipe(Frozen):
    """The two-stage shift detector."""

    chart: Literal["component", "distance"] = "distance"
    """Chart the first principal component, or the distance from recent trials."""
    limit: float = Field(default=2.0, gt=0)
    """The chart's limit L, in standard deviations."""
    significance: float = Field(default=0.05, gt=0, lt=1)
    """The p-value under which Hotelling's test confirms a warning."""
    trials: int = Field(default=5, ge=3, le=15)
    """Trials after a warning that the test waits for."""


class SelfPacedRecipe(Frozen):
    """Decoding without cues."""

    window_s: float = Field(default=3.0, ge=0.25, le=10)
    """The sliding window's length."""
    decisions_hz: float = Field(default=8.0, ge=1, le=50)
    """At least this many decisions a second."""
    filled: float = Field(default=2 / 3, gt=0, le=1)
    """A training window counts as an attempt once the attempt fills this share of it."""
    overhang_s: float = Field(default=0.5, ge=0, le=1)
    """Such a window ends at most this long after the attempt's own window does."""
    leak_s: float = Field(default=0.5, gt=0)
    """The time constant with which evidence leaks back to rest."""
    adapt_to: Literal["rest", "all"] = "rest"
    """Adapt to clean windows away from attempts only, or to all of them."""
    least_variance: float = Field(default=0.0, ge=0, le=1)
    """The scores' variance at rest never falls under this share of the calibration's."""
    false_per_min: float = Field(default=0.7, gt=0)
    """The most false commands a minute that the threshold lets through in the calibration."""


class Recipe(Frozen):
    """A whole decoder: members whose scores are averaged, and how they keep learning."""

    about: str = ""
    """One line that says what this is."""
    members: tuple[MemberRecipe, ...] = Field(min_length=1, max_length=16)
    """The chains whose scores are averaged."""
    members_weight: float = Field(default=1.0, ge=0)
    """What the members count together, beside the networks."""
    networks: tuple[NetworkRecipe, ...] = Field(default=(), max_length=8)
    """Networks whose scores are added to the members'."""
    looks: int = Field(default=3, ge=0, le=8)
    """How many early looks are trained for `--early`."""
    look_members: tuple[MemberRecipe, ...] = Field(default=(), max_length=16)
    """The chains of each early look. Without any, `members`."""
    filter_order: int = Field(default=4, ge=1, le=8)
    """The Butterworth prototype's order; the band-pass has twice as many poles."""
    prepare_s: float = Field(default=0.0, ge=0, le=0.25)
    """Do the heavy work this long before the window closes."""
    clean: bool = False
    """Drop training channels and trials of outlying variance."""
    guard_runs: bool = False
    """Keep a run of one class from dragging the centre; with a rest class, anchor it to rest."""
    shift: ShiftRecipe | None = None
    """The shift detector."""
    retrain: Literal["never", "on-shift", "each-trial", "checked"] = "never"
    """When to retrain. After a shift, `checked` discounts earlier trials, or else self-trains."""
    labels: LabellerName = "confident"
    """Which trials join: confident ones, those that neighbours agree on, or correct ones."""
    label_confidence: float = Field(default=0.9, gt=0, lt=1)
    """The confidence that such a label needs."""
    retrain_delay: int = Field(default=1, ge=1, le=10)
    """A retraining takes effect this many trials after its shift."""
    recent_trials: int = Field(default=40, ge=1, le=5000)
    """The most trials that wait to be retrained on."""
    max_trials: int = Field(default=400, ge=10, le=5000)
    """The training set grows to this size; after that, the oldest trials leave."""
    refractory_s: float = Field(default=1.0, ge=0)
    """The least time between commands."""
    self_paced: SelfPacedRecipe | None = None
    """Decode a sliding window, without cues."""

    @model_validator(mode="after")
    def _retraining_is_possible(self) -> Self:
        if self.retrain in ("on-shift", "checked") and self.shift is None:
            raise ValueError(f"retrain = {self.retrain!r} needs a [shift] table")
        if self.self_paced and self.retrain != "never":
            raise ValueError("a self-paced decoder has no trials to retrain on")
        if self.self_paced and self.networks:
            raise ValueError("networks are for cued trials")
        if not self.members_weight and not self.networks:
            raise ValueError("with members_weight = 0, only a network could decide")
        return self

    @property
    def adapts(self) -> bool:
        """Whether unlabelled trials change it."""
        return self.retrain != "never" or any(
            member.alignment != "none" or member.pooled_step or member.acsp in ("predicted", "both")
            for member in self.members
        )

    @property
    def bands(self) -> tuple[Band, ...]:
        """Every member's and network's bands, each once."""
        members = (*self.members, *self.look_members)
        bands = [band for member in members for band in member.bands]
        return tuple(dict.fromkeys([*bands, *(network.band for network in self.networks)]))
