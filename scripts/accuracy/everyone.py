"""Do the same for each person of several datasets, on every core."""

from collections.abc import Callable, Iterable, Mapping
from statistics import fmean
from typing import Any

from joblib import Parallel, delayed

from bci_stream.evaluation.cohort import Cohort, Person

# By dataset, then by person.
Found = dict[str, dict[str, Any]]


def spread(work: Callable[..., Any], items: Iterable[tuple[Any, ...]]) -> list[Any]:
    return list(Parallel(-1)(delayed(work)(*item) for item in items))


def over_everyone(cohorts: Mapping[str, Cohort], work: Callable[[Person, Cohort], Any]) -> Found:
    everyone = [(name, person, c) for name, c in cohorts.items() for person in c.people]
    results = spread(work, [item[1:] for item in everyone])
    found: Found = {name: {} for name in cohorts}
    for (name, person, _), result in zip(everyone, results, strict=True):
        found[name][person.name] = result
    return found


def joined(found: Found, datasets: Iterable[str]) -> dict[str, Any]:
    return {f"{name}/{person}": own for name in datasets for person, own in found[name].items()}


def means(found: Found, key: Any) -> list[str]:
    """In %, over each dataset's people."""
    return [f"{100 * fmean(p[key] for p in people.values()):.1f}" for people in found.values()]
