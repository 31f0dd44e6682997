"""How the BCI competitions' data is passed round: BNCI's runs, and GDF's events as arrays."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.dsp.timing import BREAK_S
from bci_stream.events import Marker
from bci_stream.recordings.arrays.variables import Variables
from bci_stream.recordings.recording import Recording

_EOG = "EOG1 EOG2 EOG3"
_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
# The files name no channels. By their number at 250 Hz: the dataset, its channels, and the seconds
# from the start of a trial, which BNCI's `trial` gives, to its cue. MOABB has the same.
_DATASETS = {25: ("2a", f"{_2A} {_EOG}", 2.0), 6: ("2b", f"C3 Cz C4 {_EOG}", 3.0)}
_RATE_HZ = 250


def bnci_runs(variables: Variables) -> list[str]:
    """The EEG of each run that has trials, in order. The other runs record eye movements."""
    return [
        name
        for name in variables.arrays
        if re.fullmatch(r"\w+\.\d+\.X", name)
        and {f"{name[:-1]}trial", f"{name[:-1]}y"} <= variables.arrays.keys()
    ]


def joined_runs(variables: Variables, names: Sequence[str], runs: Sequence[Recording]) -> Recording:
    """Lay the runs end to end, with a break between them."""
    layout = runs[0].layout
    if any(run.layout != layout for run in runs):
        problem = "has runs that differ in rate or channels"
        raise variables.refusal(problem, "Choose one with --set eeg_variable=NAME")
    starts = np.cumsum([0, *(run.stamps[-1] + 2 * BREAK_S for run in runs[:-1])]).tolist()
    placed = list(zip(starts, runs, strict=True))
    note = f"BNCI's layout: the {len(runs)} runs that have trials are joined"
    if (classes := variables.arrays.get(f"{names[0][:-1]}classes")) is not None:
        note += "".join(f"; {i} is {text}" for i, text in enumerate(classes.ravel().tolist(), 1))
    recording = Recording(
        layout,
        np.concatenate([run.samples[:] for run in runs]),
        np.concatenate([start + run.stamps for start, run in placed]),
        tuple(Marker(start + m.time, m.text) for start, run in placed for m in run.markers),
        (note,),
    )
    if not (known := _dataset(recording)):
        advice = "if its trials begin before their cues, give the wait with --marker-offset"
        return replace(recording, notes=(note, advice))
    markers = tuple(Marker(time + known[2], text) for time, text in recording.markers)
    notes = (note, f"each marker is put at its cue, {known[2]:g} s into the trial")
    return with_known_channels(replace(recording, markers=markers, notes=notes))


def has_gdf_events(variables: Variables) -> bool:
    return {"s", "epos", "etyp"} <= variables.arrays.keys()


def with_known_channels(recording: Recording) -> Recording:
    """Name the channels, so that those of the eyes are not decoded as EEG."""
    if not (known := _dataset(recording)):
        return recording
    note = f"taken for BCI Competition IV {known[0]}, whose last three channels are EOG"
    layout = replace(recording.layout, labels=tuple(known[1].split()))
    return replace(recording, layout=layout, notes=(*recording.notes, note))


def _dataset(recording: Recording) -> tuple[str, str, float] | None:
    layout = recording.layout
    fits = layout.rate_hz == _RATE_HZ and not any(layout.labels)
    return _DATASETS.get(len(layout.labels)) if fits else None
