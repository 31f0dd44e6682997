"""A model, as a Python user holds it."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bci_stream.api.display import as_html, new_axes
from bci_stream.api.inputs import FilePath, as_path, is_path
from bci_stream.engine.model import Model
from bci_stream.errors import UserError, listing
from bci_stream.store.models import file
from bci_stream.training.trained import Trained

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TrainedModel:
    """A decoder with its classes, channels and window. `train` and `load_model` return one.

    It never changes: `evaluate` and `OnlineDecoder` adapt a copy. In a notebook it shows itself
    as a table.

    Examples
    --------
    >>> import bci_stream
    >>> model = bci_stream.train(bci_stream.simulate(20), ["left", "right"], preset="csp")
    >>> model.classes, model.window, model.rate_hz
    (('left', 'right'), (0.5, 3.5), 250.0)
    """

    def __init__(self, trained: Trained) -> None:
        self._trained = trained
        self._model = trained.model

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes' names."""
        return self._model.task.classes

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it decodes."""
        return self._model.montage.names

    @property
    def rate_hz(self) -> float:
        """The calibration's sampling rate. It decodes other rates too."""
        return float(self._model.rate_hz)

    @property
    def window(self) -> tuple[float, float]:
        """The start and the end of each trial, in seconds after its cue."""
        return self._model.task.window_s

    @property
    def preset(self) -> str:
        """The preset that it was trained with."""
        return self._model.preset

    @property
    def accuracy(self) -> float:
        """The cross-validated accuracy on the calibration, from 0 to 1."""
        return self._model.score.accuracy

    @property
    def chance(self) -> float:
        """The accuracy that guessing reaches one time in twenty. A usable model is above it."""
        return self._model.score.chance

    @property
    def notes(self) -> tuple[str, ...]:
        """What training assumed about the recordings. A model file does not keep these."""
        return tuple(self._trained.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the model may mislead. A model file does not keep these, so read them now."""
        return tuple(self._trained.warnings)

    def summary(self) -> dict[str, Any]:
        """What `bci-stream train --json` prints."""
        return self._trained.summary()

    def save(self, path: FilePath) -> None:
        """Write a file that every command takes. Only another model is ever overwritten."""
        file.check_replaceable(as_path(path))
        file.save_model(self._model, as_path(path))

    def plot_patterns(self, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw a scalp map for each class: where its rhythm grew weakest in the calibration.

        Give one of the `axes` for each class. Without them, a new figure is made.
        """
        from bci_stream.evaluation import figures

        count = len(self.classes)
        if axes is None:
            axes = new_axes(figures.size_of_maps(count), count)
        elif not hasattr(axes, "__len__") or len(axes) != count:
            raise UserError(f"Give {count} axes, one for each class, or none.")
        figures.scalp_maps(list(axes), self._model)
        return list(axes)

    def __repr__(self) -> str:
        return (
            f"<TrainedModel {self.preset}: {listing(self.classes)}; {len(self.channels)} channels; "
            f"{self.accuracy:.1%} cross-validated>"
        )

    def _repr_html_(self) -> str:
        summary = self.summary()
        facts = {
            "Preset": self.preset,
            "Trials": listing(f"{name} {count}" for name, count in summary["trials"].items()),
            "Channels": f"{listing(self.channels, 32)}, at {self.rate_hz:g} Hz",
            "Window": f"{self.window[0]:g} to {self.window[1]:g} s after the cue",
            "Cross-validated": f"{self.accuracy:.1%}; chance could reach {self.chance:.1%}",
        }
        remarks = [f"Left out: {name} ({why})" for name, why in summary["left_out"].items()]
        remarks += [f"Note: {note}" for note in self.notes]
        remarks += [f"Warning: {warning}" for warning in self.warnings]
        return as_html("bci-stream model", facts, remarks)


def load_model(path: FilePath) -> TrainedModel:
    """Open a model file or a checkpoint, from this release or any earlier one.

    Parameters
    ----------
    path
        The file. Opening it runs none of its content as code.

    Raises
    ------
    UserError
        If the file is missing, damaged or from a later release.

    Examples
    --------
    >>> import pathlib, tempfile, bci_stream
    >>> model = bci_stream.train(bci_stream.simulate(20), ["left", "right"], preset="csp")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(path := pathlib.Path(folder, "model.bci"))
    ...     bci_stream.load_model(path).classes
    ('left', 'right')
    """
    return wrap(file.load_model(as_path(path)))


def wrap(model: Model) -> TrainedModel:
    return TrainedModel(Trained(model, left_out={}, dropped=Counter(), notes=[], warnings=[]))


def unwrap(model: Any) -> Model:
    """The engine's model, from a `TrainedModel` or the path of one."""
    if is_path(model):
        return file.load_model(as_path(model))
    if not isinstance(model, TrainedModel):
        raise UserError(
            f"The model is a {type(model).__name__}. Give what train or load_model returns, or "
            "the path of a model file."
        )
    return model._model
