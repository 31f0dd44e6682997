"""`evaluate`: score a model on later recordings."""

from collections.abc import Iterable
from typing import Any

from bci_stream.api.inputs import (
    Eeg,
    FilePath,
    as_list,
    as_path,
    is_path,
    names_keywords,
    read_sources,
    settings_from,
)
from bci_stream.api.model import TrainedModel, unwrap
from bci_stream.api.result import Result
from bci_stream.errors import UserError
from bci_stream.evaluation.sessions import evaluate_recordings, evaluate_session


@names_keywords
def evaluate(
    model: TrainedModel | FilePath | None, recordings: "Eeg | Iterable[Eeg]", **settings: Any
) -> Result:
    """Score a model on later recordings, exactly as it would run live.

    This is `bci-stream evaluate`. The decoder adapts from trial to trial, and sees no label unless
    `supervised` is given. The model itself is not changed.

    Parameters
    ----------
    model
        A model, or the path of one. With None, `recordings` is a session folder, and the model and
        the settings that ran in it are used.
    recordings
        Paths, MNE Raw or MNE Epochs, unfiltered. Several are one sitting, in the order given.
    **settings
        Any setting, such as `early=True`, `supervised=True` or `adapt=False`. `config` names a
        TOML file of them.

    Returns
    -------
    Result
        The accuracy, every trial, and the plots.

    Raises
    ------
    UserError
        For bad input, such as recordings that lack the model's channels or markers.

    Examples
    --------
    >>> import bci_stream
    >>> model = bci_stream.train(bci_stream.simulate(30), ["left", "right"], preset="csp")
    >>> result = bci_stream.evaluate(model, bci_stream.simulate(10, run=2))
    >>> len(result.trials), result.accuracy > 0.7
    (10, True)
    """
    given, sources = settings_from(settings), as_list(recordings)
    if not sources:
        raise UserError("There is nothing to evaluate. Give one recording or more.")
    if model is None:
        if len(sources) > 1 or not (is_path(sources[0]) and as_path(sources[0]).is_dir()):
            raise UserError("No model is given. Add --model MODEL.")
        return Result(evaluate_session(as_path(sources[0]), given))
    own = unwrap(model)
    markers = [text for texts in own.task.markers for text in texts]
    read = read_sources(sources, given.over(own.settings), markers)
    return Result(evaluate_recordings(own, read, given))
