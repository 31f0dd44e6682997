"""The public recordings that the measuring scripts use, with each one's split and classes."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from bci_stream.evaluation.cohort import Cohort, Person

GRASP = ("grasp=OVTK_GDF_Right", "rest=OVTK_GDF_Tongue")
LEFT_RIGHT = ("left=left", "right=right")


@cache
def cohorts(data: Path) -> dict[str, Cohort]:
    """The three datasets on which every preset is scored."""
    three = ("idle=1", "left=2", "right=3")
    return {
        "bciiv2b": _cohort(data, "bciiv2b/sub-*", ["ses-[123].*"], ["ses-[45].*"], LEFT_RIGHT),
        "grasp": _cohort(data, "grasp/sub-*", ["run-[12].edf"], ["run-[34].edf"], GRASP),
        "xdf_three_class": _cohort(data, "xdf_three_class", ["day1/*.xdf"], ["day2/*.xdf"], three),
    }


@cache
def more_cohorts(data: Path) -> dict[str, Cohort]:
    """Twelve people from five other sources."""
    more, moving = data / "more", ("move=T1", "move=T2", "rest=T0")
    days = (
        *_people(more, "days/d2", ["run-0[1-3]*"], ["run-0[4-6]*"]),
        *_people(more, "days/d4", ["run-0[12]*"], ["run-0[3-5]*"]),
    )
    with_rest, with_feet = (*LEFT_RIGHT, "rest=rest"), (*LEFT_RIGHT, "feet=feet")
    return {
        "physionet": _cohort(more, "physionet/S*", ["*R04.edf", "*R08.edf"], ["*R12.edf"], moving),
        "riken": _cohort(more, "riken/*", ["run-01*"], ["run-02*"], LEFT_RIGHT, stop_s=3.0),
        "days": Cohort(("right=right", "rest=rest"), (0.5, 3.0), days),
        "evening": _cohort(more, "evening/*", ["run-0*"], ["run-1*"], with_rest),
        "feet": _cohort(more, "feet/*", ["run-0[1-3]*"], ["run-0[4-6]*"], with_feet),
    }


def _cohort(
    data: Path,
    folders: str,
    earlier: Sequence[str],
    later: Sequence[str],
    classes: tuple[str, ...],
    stop_s: float = 3.5,
) -> Cohort:
    return Cohort(classes, (0.5, stop_s), tuple(_people(data, folders, earlier, later)))


def _people(
    data: Path, folders: str, earlier: Sequence[str], later: Sequence[str]
) -> Iterator[Person]:
    for folder in sorted(data.glob(folders)):
        yield Person(folder.name, _files(folder, earlier), _files(folder, later))


def _files(folder: Path, patterns: Sequence[str]) -> tuple[Path, ...]:
    return tuple(sorted(path for pattern in patterns for path in folder.glob(pattern)))
