"""Export a participant's EEG as a BIDS dataset."""

import json
import re
import shutil
import tempfile
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import UserError, printable
from bci_stream.events import Marker
from bci_stream.extras import optional
from bci_stream.sources.intake import Intake
from bci_stream.sources.markers import CROSS, END, SPOILT
from bci_stream.store.participants import SITTINGS, side_in
from bci_stream.store.sessions.facts import side_of
from bci_stream.therapy import derived
from bci_stream.therapy.emptiness import counted_sessions
from bci_stream.therapy.journal import read_journal
from bci_stream.therapy.numbers import numbers
from bci_stream.therapy.participants import explained, home_of
from bci_stream.therapy.recorded import RecordedPart, read_recorded

FOLDER = derived.BIDS
_START = "self-paced run"
_OWN_CODES = {CROSS: 1, END: 2, SPOILT: 3, _START: 4}
_OWN_CODES |= {"rest": 10, "grasp": 11, "left": 12, "right": 13, "foot": 14}
_BAD_CODES = {"BAD_spoilt": 91, "BAD_gap": 92, "BAD_lost": 93}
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
        made_from = derived.of_course(home, with_notes=False)
        _write_dataset(home, code, dataset)
        (dataset / derived.MADE_FROM).write_text(made_from)
        for path in (dataset, *dataset.rglob("*")):
            path.chmod(path.stat().st_mode & 0o700)
        if (home / FOLDER).exists():
            shutil.move(home / FOLDER, Path(scratch, "earlier"))
        dataset.rename(home / FOLDER)
        shutil.rmtree(home / derived.OUTDATED_BIDS, ignore_errors=True)
    return home / FOLDER


def marker_code(text: str) -> int:
    """A marker's number in the events, which is the same in every run and every export.

    >>> marker_code("rest"), marker_code("769"), marker_code("beep")
    (10, 10769, 728161)
    """
    if text in _OWN_CODES:
        return _OWN_CODES[text]
    if re.fullmatch(r"0|[1-9][0-9]{0,3}", text):
        return 10_000 + int(text)
    return 20_000 + zlib.crc32(text.encode()) % 900_000


def _write_dataset(home: Path, code: str, dataset: Path) -> None:
    from mne_bids import BIDSPath

    subject = re.sub(r"[-_]", "", code)  # BIDS allows only letters and digits
    side, numbered, notes, sides = side_in(home), numbers(home), [], {}
    for _, name in reversed(counted_sessions(home / SITTINGS)):
        folder = home / SITTINGS / name
        session = f"{numbered[folder]:02}"
        recorded = read_recorded(folder, read_journal(folder))
        notes += [f"ses-{session}: {note}\n" for note in recorded.notes]
        for part in recorded.parts:
            if part.self_paced or _events(part):  # others hold only the time between protocols
                task = "practice" if part.decoded else "calibration"
                path = BIDSPath(
                    subject, session, task, run=part.number, datatype="eeg", root=dataset
                )
                _write_run(part, path)
                sides[session] = side_of(folder) or side
    if not dataset.exists():
        raise UserError(f"{code} has no recorded EEG to export. Record a sitting first.")
    (dataset / "participants.tsv").write_text(
        f"participant_id\taffected_side\nsub-{subject}\t{side}\n", "utf-8"
    )
    rows = "".join(f"ses-{session}\t{own}\n" for session, own in sorted(sides.items()))
    (dataset / f"sub-{subject}/sub-{subject}_sessions.tsv").write_text(
        f"session_id\tside_in_session\n{rows}", "utf-8"
    )
    columns = {"affected_side": {"Description": "The affected side of the body"}}
    (dataset / "participants.json").write_text(json.dumps(columns, indent=2), "utf-8")
    if notes:
        with (dataset / "README").open("a", encoding="utf-8", errors="replace") as readme:
            readme.writelines(["\nNotes\n-----\n", *notes])


def _write_run(part: RecordedPart, path: Any) -> None:
    """The EEG and the other sensors at their recorded rate, with every marker and no date."""
    import mne
    from mne_bids import update_sidecar_json, write_raw_bids

    intake, rate_hz = part.run.intake, part.run.intake.layout.rate_hz
    kinds = dict.fromkeys(intake.picks.tolist(), "eeg") | _other_sensors(intake)
    volts = part.recording.samples[:][:, list(kinds)].T.astype(np.float64)
    volts[[kind != "misc" for kind in kinds.values()]] *= 1e-6 * (intake.scale or 1.0)
    lost = ~np.isfinite(volts[: len(intake.picks)])
    volts[~np.isfinite(volts)] = 0.0
    dead = lost.mean(axis=1) > 0.5
    names = [printable(intake.layout.names[channel]) for channel in kinds]
    info = mne.create_info(names, rate_hz, list(kinds.values()), verbose="error")
    info["bads"] = [names[c] for c, is_dead in enumerate(dead) if is_dead or c in intake.marked]
    raw = mne.io.RawArray(volts, info, verbose="error")

    stamps = np.maximum.accumulate(part.recording.stamps)
    markers = _events(part) or [Marker(stamps[0], _START)]
    events = [(_sample(time, stamps) / rate_hz, 0.0, printable(text)) for time, text in markers]
    raw.set_annotations(mne.Annotations(*zip(*events, strict=True)), verbose="error")
    codes = {text: marker_code(text) for *_, text in events}
    write_raw_bids(
        raw, path, event_id=codes, format="BrainVision", allow_preload=True, verbose="error"
    )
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


def _events(part: RecordedPart) -> list[Marker]:
    first, last = part.recording.stamps.min(), part.recording.stamps.max()
    return [own for own in part.run.markers if first <= own.time <= last and own.text.strip()]


def _other_sensors(intake: Intake) -> dict[int, str]:
    """MNE's type for each channel that is not EEG, but measures the person."""
    found = {}
    for channel, why in intake.roles.left_out.items():
        label = f"{intake.layout.labels[channel]} {intake.layout.types[channel]}".lower()
        kind = re.search("emg|eog|ecg", label.replace("ekg", "ecg"))
        # A clock channel would give the date away.
        if kind or why not in ("a trigger", "not in use", "a counter or clock", "not picked"):
            found[channel] = kind[0] if kind else "misc"
    return found


def _sample(time: float, stamps: Array) -> int:
    """The index of the sample nearest to `time`: BIDS assumes no gaps and no clock drift."""
    return round(float(np.interp(time, stamps, np.arange(len(stamps)))))


def _add_spans(table: Path, spans: list[tuple[int, int, str]], rate_hz: float) -> None:
    """Add bad spans to the events table only: in the EEG file each would be a stimulus code."""
    header, *rows = table.read_text("utf-8-sig").splitlines() if table.exists() else [_COLUMNS]
    for first, length, name in spans:
        cells = {"onset": first / rate_hz, "duration": length / rate_hz, "trial_type": name}
        cells |= {"sample": first, "value": _BAD_CODES[name]}
        rows.append("\t".join(str(cells.get(column, "n/a")) for column in header.split("\t")))
    rows.sort(key=lambda row: float(row.partition("\t")[0]))
    table.write_text("".join(f"{line}\n" for line in (header, *rows)), "utf-8")
