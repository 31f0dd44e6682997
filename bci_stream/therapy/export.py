"""Export a participant's EEG as a BIDS dataset."""

import json
import re
import shutil
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import UserError, printable
from bci_stream.extras import optional
from bci_stream.store.participants import SITTINGS
from bci_stream.therapy.emptiness import counted_sessions
from bci_stream.therapy.journal import read_journal
from bci_stream.therapy.participants import explained, home_of, participant
from bci_stream.therapy.recorded import RecordedPart, read_recorded

FOLDER = "bids"
_SCRATCH = ".export-"
# Stamps further apart than this have samples missing between them.
_GAP_S = 0.25
_COLUMNS = "onset\tduration\ttrial_type\tsample"


def export_bids(root: Path, code: str) -> Path:
    """Export into the participant's folder, replacing an earlier export only once complete."""
    home = home_of(root.absolute(), code)
    for module in ("mne_bids", "pybv"):
        optional(module, "Exporting", "mne-bids pybv")
    for abandoned in home.glob(f"{_SCRATCH}*"):  # left by an export that was killed
        shutil.rmtree(abandoned, ignore_errors=True)
    with (
        explained(f"export to {home / FOLDER}"),
        tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=home) as scratch,
    ):
        dataset = Path(scratch, FOLDER)
        _write_dataset(home, code, participant(root, code)["side"], dataset)
        for path in (dataset, *dataset.rglob("*")):
            path.chmod(path.stat().st_mode & 0o700)
        if (home / FOLDER).exists():
            shutil.move(home / FOLDER, Path(scratch, "earlier"))
        dataset.rename(home / FOLDER)
    return home / FOLDER


def _write_dataset(home: Path, code: str, side: str, dataset: Path) -> None:
    from mne_bids import BIDSPath

    subject = re.sub(r"[-_]", "", code)  # BIDS allows only letters and digits
    notes = []
    for number, (_, name) in enumerate(reversed(counted_sessions(home / SITTINGS)), 1):
        folder = home / SITTINGS / name
        recorded = read_recorded(folder, read_journal(folder))
        notes += [f"ses-{number:02}: {note}\n" for note in recorded.notes]
        for run, part in enumerate(recorded.parts, 1):
            task = "practice" if part.decoded else "calibration"
            path = BIDSPath(subject, f"{number:02}", task, run=run, datatype="eeg", root=dataset)
            _write_run(part, path)
    if not dataset.exists():
        raise UserError(f"{code} has no recorded EEG to export. Record a sitting first.")
    (dataset / "participants.tsv").write_text(
        f"participant_id\taffected_side\nsub-{subject}\t{side}\n", "utf-8"
    )
    columns = {"affected_side": {"Description": "The affected side of the body"}}
    (dataset / "participants.json").write_text(json.dumps(columns, indent=2), "utf-8")
    if notes:
        with (dataset / "README").open("a", encoding="utf-8", errors="replace") as readme:
            readme.writelines(["\nNotes\n-----\n", *notes])


def _write_run(part: RecordedPart, path: Any) -> None:
    """The EEG channels at their recorded rate, with every marker and without a date."""
    import mne
    from mne_bids import update_sidecar_json, write_raw_bids

    intake, rate_hz = part.run.intake, part.run.intake.layout.rate_hz
    volts = part.recording.samples[:][:, intake.picks].T.astype(np.float64)
    volts *= 1e-6 * (intake.scale or 1.0)
    lost = ~np.isfinite(volts)
    volts[lost] = 0.0
    dead = lost.mean(axis=1) > 0.5
    info = mne.create_info(list(map(printable, intake.names)), rate_hz, "eeg", verbose="error")
    info["bads"] = [name for c, name in enumerate(info.ch_names) if dead[c] or c in intake.marked]
    raw = mne.io.RawArray(volts, info, verbose="error")

    stamps = np.maximum.accumulate(part.recording.stamps)
    inside = (m for m in part.run.markers if stamps[0] <= m.time <= stamps[-1] and m.text.strip())
    if events := [(_sample(m.time, stamps) / rate_hz, 0.0, printable(m.text)) for m in inside]:
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)), verbose="error")
    write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    # MNE-BIDS takes the maker of the file's format for the maker of the amplifier.
    sidecar = path.copy().update(suffix="eeg", extension=".json")
    update_sidecar_json(sidecar, {"Manufacturer": "n/a"}, verbose="error")

    trial = round(part.task.window_s[1] * rate_hz)
    starts = [*(_sample(cue.time, stamps) for cue in part.cues), len(stamps)]
    spans = [
        (first, min(trial, next_cue - first), "BAD_spoilt")
        for cue, (first, next_cue) in zip(part.cues, pairwise(starts), strict=True)
        if cue.is_spoilt
    ]
    spans += [(first, 1, "BAD_gap") for first in np.flatnonzero(np.diff(stamps) > _GAP_S).tolist()]
    edges = np.flatnonzero(np.diff(lost[~dead].any(axis=0), prepend=False, append=False))
    spans += [(first, end - first, "BAD_lost") for first, end in edges.reshape(-1, 2).tolist()]
    if spans:
        _add_spans(path.copy().update(suffix="events", extension=".tsv").fpath, spans, rate_hz)


def _sample(time: float, stamps: Array) -> int:
    """The index of the sample nearest to `time`: BIDS assumes no gaps and no clock drift."""
    return round(float(np.interp(time, stamps, np.arange(len(stamps)))))


def _add_spans(table: Path, spans: list[tuple[int, int, str]], rate_hz: float) -> None:
    """Add bad spans to the events table only: in the EEG file each would be a stimulus code."""
    header, *rows = table.read_text("utf-8-sig").splitlines() if table.exists() else [_COLUMNS]
    for first, length, name in spans:
        cells = {"onset": first / rate_hz, "duration": length / rate_hz, "trial_type": name}
        cells["sample"] = first
        rows.append("\t".join(str(cells.get(column, "n/a")) for column in header.split("\t")))
    rows.sort(key=lambda row: float(row.partition("\t")[0]))
    table.write_text("".join(f"{line}\n" for line in (header, *rows)), "utf-8")
