"""A cohort: people, each with earlier recordings to train on and later ones to test on."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from bci_stream.config import Frozen, Settings, validated
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.text import read_toml
from bci_stream.training.task import DEFAULT_WINDOW_S


class _PersonFiles(Frozen):
    train: tuple[Path, ...] = Field(min_length=1)
    test: tuple[Path, ...] = Field(min_length=1)


class _Manifest(Frozen):
    classes: dict[str, str] = Field(default_factory=dict)
    window: tuple[float, float] = DEFAULT_WINDOW_S
    people: dict[str, _PersonFiles] = Field(min_length=1)


@dataclass(frozen=True)
class Person:
    """Paths are read by the worker that needs them."""

    name: str
    train: tuple[Path | Recording, ...]
    test: tuple[Path | Recording, ...]


@dataclass(frozen=True)
class Cohort:
    classes: tuple[str, ...]
    window_s: tuple[float, float]
    people: tuple[Person, ...]


def opened(sources: tuple[Path | Recording, ...], settings: Settings) -> list[Recording]:
    return [read_recording(s, settings) if isinstance(s, Path) else s for s in sources]


def load_cohort(source: str) -> Cohort:
    """From a TOML manifest, whose paths are relative to it, or from `moabb:DATASET`."""
    if source.startswith("moabb:"):
        return _from_moabb(source.removeprefix("moabb:"))
    path = Path(source).absolute()
    manifest = validated(_Manifest, read_toml(path), source)
    people = []
    for name, files in manifest.people.items():
        train, test = ([path.parent / file for file in part] for part in (files.train, files.test))
        if missing := [file for file in (*train, *test) if not file.is_file()]:
            raise UserError(f"There is no file {missing[0]}, named in {source}. Check the path.")
        if shared := {file.resolve() for file in train} & {file.resolve() for file in test}:
            raise UserError(f"{name} would be trained and tested on {min(shared)}. Keep it in one.")
        people.append(Person(name, tuple(train), tuple(test)))
    classes = tuple(f"{name}={marker}" for name, marker in manifest.classes.items())
    return Cohort(classes, manifest.window, tuple(people))


def _from_moabb(name: str) -> Cohort:
    """Train on the earlier half of a person's sessions, or of the runs of their only session."""
    try:
        from moabb import datasets
    except ImportError as error:
        raise UserError("MOABB is not installed. Install the moabb extra.") from error
    from bci_stream.recordings.mne_files import from_raw

    if not isinstance(kind := getattr(datasets, name, None), type):
        raise UserError(f"MOABB has no dataset {name!r}. Give a name such as BNCI2014_001.")
    try:
        dataset = kind()
        data = dataset.get_data()
    except Exception as error:  # downloads fail in many ways
        raise UserError(f"MOABB cannot load {name}: {error!r:.150}. Check the network.") from error
    people = []
    for subject, sessions in data.items():
        parts = [
            [from_raw(raw, f"{subject}/{s}/{r}") for r, raw in runs.items()]
            for s, runs in sessions.items()
        ]
        parts = parts if len(parts) > 1 else [[run] for run in parts[0]]
        if len(parts) < 2:
            raise UserError(
                f"{name} has one run a person, so nothing later to test on. Pick another."
            )
        half = (len(parts) + 1) // 2
        train, test = (
            tuple(run for part in side for run in part) for side in (parts[:half], parts[half:])
        )
        people.append(Person(str(subject), train, test))
    # MOABB has moved each annotation to the start of the dataset's interval.
    length_s = dataset.interval[1] - dataset.interval[0]
    window_s = (DEFAULT_WINDOW_S[0], min(DEFAULT_WINDOW_S[1], float(length_s)))
    return Cohort(tuple(f"{event}={event}" for event in dataset.event_id), window_s, tuple(people))
