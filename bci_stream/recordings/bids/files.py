"""Find and open the BIDS tables that apply to a recording."""

import glob
import os
import re
from dataclasses import dataclass
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.recordings.text.table import Row, Text, split_text

_ENTITY = re.compile(r"([a-z]+)-([a-z0-9+]+)")
_TITLE_ROWS = 20


@dataclass(frozen=True)
class Table:
    """`rows` are as wide as the `header`; `short_lines` are the lines that had to be padded."""

    text: Text
    header: list[str]
    rows: list[Row]
    short_lines: list[int]

    def cell(self, row: Row, column: str) -> str:
        """Empty for `n/a`, and where there is no such column."""
        cell = row.cells[self.header.index(column)] if column in self.header else ""
        return "" if cell.lower() in ("n/a", "#n/a", "nan") else cell


def find_table(recording: Path, suffix: str) -> Path | None:
    """Find the table by BIDS inheritance: the nearest whose entities are all the recording's."""
    recording = Path(os.path.abspath(recording))  # noqa: PTH100  resolving would enter git-annex
    stem = Path(recording.name.removesuffix(".gz")).stem
    for name in (re.sub(r"(?i)_eeg$", "", stem), stem):
        if os.path.lexists(own := recording.with_name(f"{name}_{suffix}.tsv")):
            return own
    entities = _entities(stem)
    for folder in _folders(recording):
        found = _applicable(folder, f"{suffix}.tsv", entities, recording)
        most = max(found.values(), default=0)
        best = sorted(path for path, count in found.items() if count == most)
        if len(best) > 1:
            names = listing(path.name for path in best)
            raise UserError(f"Several tables apply to {recording.name}: {names}. Keep one.")
        if best:
            return best[0]
    return None


def is_ambiguous(table: Path, recording: Path) -> bool:
    """Outside BIDS, a bare `events.tsv` beside several recordings does not say whose it is."""
    if "_" in table.name or recording.name.startswith("sub-"):
        return False
    alike = table.parent.glob(f"*{glob.escape(recording.suffix)}")
    return sum(not path.name.endswith(("events.tsv", "channels.tsv")) for path in alike) > 1


def read_table(path: Path, key: str, settings: Settings) -> Table:
    """The table under the header that names the column `key`."""
    text = split_text(path, settings.code_page)
    headers = [list(map(column_name, row.cells)) for row in text.rows[:_TITLE_ROWS]]
    at = next((i for i, cells in enumerate(headers) if key in cells), None)
    if at is None:
        raise UserError(f"{path} has no column {key!r}, which BIDS requires. Add it to the header.")
    header = headers[at]
    while not header[-1]:
        header.pop()
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise UserError(f"{path} has two columns {twice[0]!r}. Rename one.")
    rows = text.rows[at + 1 :]
    for row in rows:
        if any(row.cells[len(header) :]):
            raise UserError(f"{path}, line {row.line}: more cells than the header. Correct it.")
    short_lines = [row.line for row in rows if len(row.cells) < len(header)]
    filled = [Row(row.line, [*row.cells, *[""] * len(header)][: len(header)]) for row in rows]
    return Table(text, header, filled, short_lines)


def column_name(cell: str) -> str:
    """One spelling for a column's name.

    >>> column_name("Trial Type"), column_name("trialType"), column_name("onset (s)")
    ('trial_type', 'trial_type', 'onset')
    """
    name = re.sub(r"\s*[(\[](s|sec|seconds)[)\]]$", "", cell.strip().lower())
    name = re.sub(r"\W+", "_", name).strip("_")
    return "trial_type" if name == "trialtype" else name


def _entities(stem: str) -> set[str]:
    """The parts of a name, in which `run-01` is `run-1`."""
    return {re.sub(r"^run-0+(?=\d)", "run-", part) for part in stem.lower().split("_") if part}


def _folders(recording: Path) -> list[Path]:
    """From the recording's folder up to the dataset's root. Outside a dataset, only its own."""
    folders = list(recording.parents)[:4]  # eeg, ses-*, sub-* and the root
    for depth, folder in enumerate(folders):
        if os.path.lexists(folder / "dataset_description.json"):
            return folders[: depth + 1]
    for depth, folder in enumerate(folders):
        if folder.name.startswith("sub-") and recording.name.startswith(f"{folder.name}_"):
            return folders[: depth + 2]
    return folders[:1]


def _applicable(folder: Path, ending: str, entities: set[str], recording: Path) -> dict[Path, int]:
    """The folder's tables that apply, each with its number of entities."""
    try:
        paths = list(folder.iterdir())
    except OSError:
        return {}
    found = {}
    for path in paths:
        stem, _, last = path.name.lower().rpartition("_")
        parts = _entities(stem)
        applies = parts <= entities and all(map(_ENTITY.fullmatch, parts))
        if last == ending and applies and path != recording:
            found[path] = len(parts)
    return found
