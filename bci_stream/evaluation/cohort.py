"""A cohort: people, each with earlier recordings to train on and later ones to test on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from bci_stream.complaints import misplaced
from bci_stream.config import Frozen, Settings, Side, validated
from bci_stream.errors import UserError
from bci_stream.evaluation.moabb_people import SubjectHalf, events_in, open_dataset
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.training.epoching.task import DEFAULT_WINDOW_S, check_window
from bci_stream.training.transfer.source_subjects import SourceSubject
from bci_stream.typed_toml import read_toml

Source = Path | SubjectHalf | Recording


_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class _PersonFiles(Frozen):
    train: Annotated[tuple[Path, ...], _ONE_OR_MORE] = Field(min_length=1)
    test: Annotated[tuple[Path, ...], _ONE_OR_MORE] = ()
    side: Side = "none"


class _Manifest(Frozen):
    classes: dict[str, Annotated[tuple[str, ...], _ONE_OR_MORE]] = Field(default_factory=dict)
    window: tuple[float, float] = DEFAULT_WINDOW_S
    people: dict[str, _PersonFiles] = Field(min_length=1)


@dataclass(frozen=True)
class Person:
    """A member of a cohort. Their recordings are read only by the worker that needs them."""

    name: str
    train: tuple[Source, ...]
    test: tuple[Source, ...]
    side: str = "none"


@dataclass(frozen=True)
class Cohort:
    """A manifest gives `classes`. A MOABB dataset gives `events`; a run may hold only some."""

    classes: tuple[str, ...]
    window_s: tuple[float, float]
    people: tuple[Person, ...]
    events: tuple[str, ...] = ()

    def classes_of(self, recordings: list[Recording]) -> tuple[str, ...]:
        """The classes to use with these recordings, each as `NAME=MARKER`."""
        held = events_in(recordings, self.events)
        return self.classes or tuple(f"{event}={event}" for event in self.events if event in held)

    def subjects(self, settings: Settings) -> list[SourceSubject]:
        """The source subjects for a starter, which learns from both the train and test files."""
        shared = replace(self, people=())
        return [
            SourceSubject(p.name, partial(shared._all_of, p, settings), p.side) for p in self.people
        ]

    def _all_of(self, person: Person, settings: Settings) -> tuple[list[Recording], Sequence[str]]:
        recordings = opened((*person.train, *person.test), settings)
        return recordings, self.classes_of(recordings)


def opened(sources: tuple[Source, ...], settings: Settings) -> list[Recording]:
    recordings = []
    for source in sources:
        if isinstance(source, SubjectHalf):
            recordings += source.read()
        elif isinstance(source, Path):
            recordings.append(read_recording(source, settings))
        else:
            recordings.append(source)
    return recordings


def load_cohort(source: str) -> Cohort:
    """From a TOML manifest, whose paths are relative to it, or from `moabb:DATASET`."""
    if source.startswith("moabb:"):
        return _from_moabb(source.removeprefix("moabb:"))
    path = Path(source).absolute()
    manifest = validated(_Manifest, read_toml(path), source)
    if "window" in manifest.classes:
        raise UserError(misplaced("window", "classes", source))
    check_window(manifest.window, f"In {source}, window")
    people = []
    for name, files in manifest.people.items():
        train, test = ([path.parent / file for file in part] for part in (files.train, files.test))
        if missing := [file for file in (*train, *test) if not file.is_file()]:
            raise UserError(f"There is no file {missing[0]}, named in {source}. Check the path.")
        if shared := {file.resolve() for file in train} & {file.resolve() for file in test}:
            raise UserError(f"{name} would be trained and tested on {min(shared)}. Keep it in one.")
        people.append(Person(name, tuple(train), tuple(test), files.side))
    classes = tuple(f"{name}={text}" for name, own in manifest.classes.items() for text in own)
    return Cohort(classes, manifest.window, tuple(people))


def _from_moabb(name: str) -> Cohort:
    dataset = open_dataset(name)
    people = []
    for subject in dataset.subject_list:
        earlier = SubjectHalf(dataset, subject, later=False)
        later = SubjectHalf(dataset, subject, later=True)
        people.append(Person(str(subject), (earlier,), (later,)))
    # MOABB has moved each annotation to the start of the dataset's interval.
    length_s = dataset.interval[1] - dataset.interval[0]
    window_s = (DEFAULT_WINDOW_S[0], min(DEFAULT_WINDOW_S[1], float(length_s)))
    return Cohort((), window_s, tuple(people), tuple(dataset.event_id))
