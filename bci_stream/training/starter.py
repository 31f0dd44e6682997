"""Build a starter: one model from many people, which holds no one's trials."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.calibration import HeldOut
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look, look_ends_s, look_recipe, thresholds
from bci_stream.engine.model import Kind, Model, stride
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Recipe
from bci_stream.safety.quality import Baseline
from bci_stream.sources.montage import Montage, indices, lacking
from bci_stream.training import verdict
from bci_stream.training.epoching.pauses import pause_class
from bci_stream.training.networks.adding import cohort_networks, require_torch
from bci_stream.training.train import preset_name
from bci_stream.training.trained import Trained
from bci_stream.training.transfer.parallel import Workers
from bci_stream.training.transfer.pooling import Pool
from bci_stream.training.transfer.source_subjects import (
    Chain,
    CohortSettings,
    SourceSubject,
    SubjectSummary,
    in_mirror,
    subject_features,
    survey,
)
from bci_stream.training.transfer.starter_decoder import ChainResult, cohort_decoder, estimator_for

_NETWORK_TRIALS = 5000
# A starter has no calibration to say how sure this person's whole window will be.
_USUAL_CONFIDENCE = 0.8


def starter_recipe(recipe: Recipe) -> Recipe:
    """Spatial filters are personal, so each member works in the recentred tangent space."""
    if recipe.self_paced:
        raise UserError("A starter is for cued trials. Choose a cued preset, such as default.")
    if any(network.onnx for network in recipe.networks):
        raise UserError("A network of your own is trained already. Use it without --cohort.")
    changes = {"features": "tangent", "alignment": "recentre", "classifier": "lda", "acsp": "off"}
    off = dict.fromkeys(("ica", "rcsp", "refit_filters", "normalise", "keep_trials"), False)
    values = recipe.model_dump()
    for key in ("members", "look_members"):
        distinct: dict[object, object] = {}
        for member in values[key]:
            kind = member["bands"], member["segments"], member["delays_s"], member["even"]
            steadying = {"ridge": member["ridge"] or 1.5, "damping": member["damping"] or 0.3}
            distinct.setdefault(kind, member | changes | off | steadying)
        values[key] = list(distinct.values())
    return Recipe.model_validate(values | {"clean": False, "labels": "confident"})


def train_starter(
    subjects: Sequence[SourceSubject],
    preset: str,
    cohort_settings: CohortSettings,
    workers: Workers,
    progress: Callable[[str], None] = lambda step: None,
) -> Trained:
    """Train a starter on the source subjects. `cohort_settings` has the preset's recipe."""
    if len(subjects) < 2:
        raise UserError("A starter needs two people or more. Add one to the cohort.")
    cohort_settings = replace(cohort_settings, recipe=starter_recipe(cohort_settings.recipe))
    require_torch(cohort_settings.recipe)
    progress("Checking each person's channels and trials")
    surveys = list(workers.map(partial(survey, cohort_settings), subjects))
    subjects, surveys, side, side_note = _on_one_side(subjects, surveys)
    cohort, left_out = _in_common(subjects, surveys)
    if side:
        cohort, left_out = _symmetric(cohort, left_out)
    covariances = cohort.class_covariances.mean(axis=0)

    recipes = _recipes_by_end(cohort_settings)
    chains = [
        Chain(end_s, estimator_for(member, cohort_settings.recipe.bands, covariances))
        for end_s, recipe in recipes.items()
        for member in recipe.members
    ]
    quota = max(24, _NETWORK_TRIALS // len(subjects))
    work = partial(subject_features, cohort_settings, cohort.montage.names, chains, quota)
    pool, spreads, for_networks = Pool(), [], []
    for done, given in enumerate(workers.map(work, subjects), 1):
        progress(f"Pooling person {done} of {len(subjects)}")
        pool.add(given)
        spreads.append(given.spreads)
        for_networks.append(replace(given, vectors=[]))

    # Wide enough for nearly anyone, or a restless person's trials would all seem unfamiliar.
    wide = np.percentile(spreads, 90, axis=0).tolist()
    results = list(map(ChainResult, chains, pool.priors(), wide, pool.held_out))
    decoders: dict[float, tuple[Decoder, HeldOut]] = {}
    for end_s, recipe in recipes.items():
        own = [result for result in results if result.chain.end_s == end_s]
        decoder, held_out = cohort_decoder(recipe, own, covariances, pool.held_out_labels)
        pause_label = pause_class(cohort.task)
        decoders[end_s] = (
            replace(decoder, bands=cohort_settings.recipe.bands, pause_label=pause_label),
            held_out,
        )
    decoder, held_out = decoders.pop(cohort_settings.window_s[1])
    if cohort_settings.recipe.networks:
        progress("Training the networks")
        decoder = cohort_networks(decoder, for_networks, covariances, workers)

    needed = thresholds(_USUAL_CONFIDENCE, len(decoders))
    looks = tuple(map(Look, decoders, needed, (own for own, _ in decoders.values())))
    model = _model(preset, cohort_settings, cohort, decoder, held_out)
    model = replace(
        model,
        looks=looks if cohort_settings.recipe.looks else None,
        people=len(subjects),
        side=side,
    )
    notes = [f"a starter from {len(subjects)} people; its score is on people who were left out"]
    notes += filter(None, [side_note])
    return Trained(model, left_out, Counter(), notes, verdict.warnings(model, held_out, []))


def _recipes_by_end(cohort_settings: CohortSettings) -> dict[float, Recipe]:
    """The recipe of each look by its end time, and last that of the whole window."""
    ends_s = look_ends_s(cohort_settings.window_s, cohort_settings.recipe.looks)
    looks = {end_s: look_recipe(cohort_settings.recipe, end_s == ends_s[0]) for end_s in ends_s}
    return looks | {cohort_settings.window_s[1]: cohort_settings.recipe}


def _on_one_side(
    subjects: Sequence[SourceSubject], surveys: list[SubjectSummary]
) -> tuple[Sequence[SourceSubject], list[SubjectSummary], str | None, str | None]:
    """Mirror the subjects so that all have the commoner affected side.

    Returns the subjects, their summaries, that side and a note.

    Classes that name a hand mean the same hemisphere in everyone, so then nobody is mirrored.
    """
    sides = Counter(subject.side for subject in subjects if subject.side in ("left", "right"))
    if not sides or {"left", "right"} & set(surveys[0].task.classes):
        return subjects, surveys, None, None
    mirrors = [mirror for own in surveys if (mirror := in_mirror(own))]
    if len(mirrors) < len(surveys):
        note = "nobody is mirrored, as the channels are not named as electrodes: give --names"
        return subjects, surveys, None, note
    ((side, _),) = sides.most_common(1)
    subjects = [d._replace(mirrored=d.side in sides and d.side != side) for d in subjects]
    faced = [m if d.mirrored else own for d, own, m in zip(subjects, surveys, mirrors, strict=True)]
    count = sum(subject.mirrored for subject in subjects)
    return (
        subjects,
        faced,
        side,
        f"it is for an affected {side} side; {count} were mirrored to that",
    )


def _symmetric(
    cohort: SubjectSummary, left_out: dict[str, str]
) -> tuple[SubjectSummary, dict[str, str]]:
    """Drop the channels that have no electrode opposite, so that the starter can be mirrored."""
    there = in_mirror(cohort)
    back = there and in_mirror(there)
    if not back or not back.montage.used:
        raise UserError("No channel has an electrode opposite it. Leave out the affected sides.")
    unpaired = lacking(back.montage.names, cohort.montage.names)
    return back, left_out | dict.fromkeys(unpaired, "no electrode opposite it")


def _in_common(
    subjects: Sequence[SourceSubject], surveys: Sequence[SubjectSummary]
) -> tuple[SubjectSummary, dict[str, str]]:
    """One summary of the cohort, on the channels that all have, and why others are left out."""
    first = surveys[0]
    left_out: dict[str, str] = {}
    for subject, own in zip(subjects, surveys, strict=True):
        if own.task.classes != first.task.classes:
            raise UserError(
                f"{listing([subject.name])} has the classes {listing(own.task.classes)}, and "
                f"{listing([subjects[0].name])} has {listing(first.task.classes)}. Give the same."
            )
        for name in lacking(own.montage.names, first.montage.recorded):
            left_out.setdefault(name, f"missing or unusable in {subject.name}")
    used = tuple(c for c in first.montage.used if first.montage.recorded[c] not in left_out)
    if not used:
        raise UserError("These people have no usable channel in common. Label them with --names.")
    amplitude_uv = float(np.median([own.montage.amplitude_uv for own in surveys]))
    montage = Montage(first.montage.recorded, used, amplitude_uv)
    covariances = _mean_covariances(surveys, montage.names)
    trials = np.sum([own.class_trials for own in surveys], axis=0)
    rate_hz = min(own.rate_hz for own in surveys)
    return SubjectSummary(first.task, montage, rate_hz, covariances, trials), left_out


def _mean_covariances(surveys: Sequence[SubjectSummary], names: Sequence[str]) -> Array:
    """The mean class covariances, scaled so that amplifier gain gives no subject more weight."""
    shared = []
    for own in surveys:
        channels = indices(own.montage.names, names)
        shared.append(own.class_covariances[..., channels, :][..., channels])
    sizes = np.array([np.trace(own[:, 0].mean(axis=0)) for own in shared])
    mean: Array = np.tensordot(np.median(sizes) / sizes, shared, 1) / len(shared)
    return mean


def _model(
    preset: str,
    cohort_settings: CohortSettings,
    cohort: SubjectSummary,
    decoder: Decoder,
    held_out: HeldOut,
) -> Model:
    covariances = cohort.class_covariances.mean(axis=0)
    epoch_hz = cohort.rate_hz / stride(cohort.rate_hz, cohort.rate_hz)
    samples = round((cohort_settings.window_s[1] - cohort_settings.window_s[0]) * epoch_hz)
    return Model(
        preset_name(preset),
        cohort.task,
        cohort.montage,
        cohort.rate_hz,
        cohort_settings.settings.for_model(),
        Baseline.simulated(np.sqrt(covariances[0].diagonal()), covariances, samples),
        cohort.class_covariances,
        cohort.class_trials,
        verdict.score(held_out, cohort.task),
        decoder,
        kind=Kind.STARTER,
    )
