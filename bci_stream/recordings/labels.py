"""Labels that are not in the recording: those of a second file, or the words of its name."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.events import Marker
from bci_stream.recordings.arrays.markers import CODES, at_changes, marker_text
from bci_stream.recordings.arrays.variables import load_variables
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.text.table import split_text
from bci_stream.sources.layout import is_trigger
from bci_stream.sources.markers import GRAZ_CODES, identity

FROM_NAME = "name"
# The competitions' test files have this code in place of each cue, and number the classes from 1.
_UNKNOWN_CUE = "783"
_GRAZ = {str(number): code for number, code in enumerate(GRAZ_CODES.values(), 1)}


def read_labels(recording: Path, settings: Settings) -> Array | None:
    """The labels in the file that the setting names, if it names one that is there."""
    if settings.labels in (None, FROM_NAME):
        return None
    given = settings.labels.replace("{}", recording.stem)
    path = next((own for own in (recording.parent / given, Path(given)) if own.is_file()), None)
    if path is None:
        if given != settings.labels:  # a pattern: a training file may have its own cues
            return None
        raise UserError(f"There is no file {given}. Give --labels a file, or the word {FROM_NAME}.")
    if path.suffix.lower() not in (".mat", ".npy", ".npz"):
        return _from_text(path, settings)
    variables = load_variables(path)
    vectors = [name for name, array in variables.arrays.items() if array.ndim == 1]
    names = [name for name in variables.called(CODES, "") if name in vectors] or vectors
    if len(names) != 1:
        raise variables.refusal("does not show which variable has the labels", "Save them alone")
    return variables.arrays[names[0]]


def with_labels(
    recording: Recording, path: Path, labels: Array | None, settings: Settings
) -> Recording:
    if settings.labels == FROM_NAME:
        return _named(recording, path, settings)
    if labels is None:
        return recording
    if len(labels) == len(recording.stamps):
        markers = (*recording.markers, *at_changes(labels, recording.stamps))
        return replace(recording, markers=tuple(sorted(markers)))
    counts = Counter(identity(marker.text) for marker in recording.markers)
    fitting = [text for text, count in counts.items() if count == len(labels)]
    if len(fitting := [_UNKNOWN_CUE] if _UNKNOWN_CUE in fitting else fitting) != 1:
        found = listing(f"{text} ({count}×)" for text, count in counts.items())
        raise UserError(
            f"--labels gives {len(labels)} labels. {path} needs as many samples, or just one "
            f"marker that comes as often; it has {len(recording.stamps)} samples, and: {found}."
        )
    texts = map(marker_text, labels.tolist())
    if fitting[0] == _UNKNOWN_CUE:
        texts = (_GRAZ.get(text, text) for text in texts)  # type: ignore[assignment]
    markers = tuple(
        Marker(marker.time, next(texts)) if identity(marker.text) == fitting[0] else marker
        for marker in recording.markers
    )
    note = f"--labels replaces the {len(labels)} markers {fitting[0]}, in order"
    return replace(recording, markers=markers, notes=(*recording.notes, note))


def _named(recording: Recording, path: Path, settings: Settings) -> Recording:
    """Each word of the file's name and of its folder's is a marker. Those of a class are cues."""
    name = f"{path.absolute().parent.name} {path.stem}"
    words = dict.fromkeys([*re.findall(r"[^\W_]+", name), *re.findall(r"[^\W\d_]+", name)])
    time = float(recording.stamps[0]) - settings.epoch_start_s
    markers = (*recording.markers, *(Marker(time, word) for word in words))
    return replace(recording, markers=tuple(sorted(markers)))


def _from_text(path: Path, settings: Settings) -> Array:
    """One row of labels, or a column: the one with a label's heading, or else the last."""
    first, *rest = (row.cells for row in split_text(path, settings.code_page).rows)
    if not rest:
        return np.array(list(filter(None, first)))
    headed = [
        i for i, cell in enumerate(first) if is_trigger(cell) or re.fullmatch(CODES, cell.lower())
    ]
    column = headed[0] if headed else len(first) - 1
    return np.array(
        [row[column] if column < len(row) else "" for row in (rest if headed else [first, *rest])]
    )
