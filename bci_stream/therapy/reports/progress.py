"""A participant's sittings side by side, each summarised once and then cached."""

import csv
import io
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from bci_stream.errors import UserError, printable
from bci_stream.release import RELEASE
from bci_stream.store.atomic import saving
from bci_stream.store.participants import SITTINGS, side_in
from bci_stream.therapy import derived
from bci_stream.therapy.emptiness import counted_sessions
from bci_stream.therapy.numbers import numbers
from bci_stream.therapy.reports.desynchronisation import BANDS_HZ, HEMISPHERES
from bci_stream.therapy.reports.summary import Summary, summarise

CACHE = "progress-cache.json"
_OPPOSITE = {"left": "right", "right": "left"}
# A spreadsheet takes text for a formula, number, date or truth value unless it starts as a word.
_STAYS_TEXT = re.compile(
    r"(?!(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W\d]+)$)[^\W\d]"
    r"|\d{4}-\d\d-\d\d_\d|$",
    re.IGNORECASE,
)


class SittingRow(NamedTuple):
    number: int
    name: str
    date: str
    side: str
    summary: Summary


class _Remembered(BaseModel):
    release: str
    stamps: dict[str, tuple[int, int]]
    summary: Summary


class _Cache(BaseModel):
    sittings: dict[str, _Remembered] = {}


def course(home: Path) -> list[SittingRow]:
    """A row for each sitting, by number. It is summarised again only if its files changed."""
    before, now, numbered = _read_cache(home / CACHE), _Cache(), numbers(home)
    sittings = []
    for date, name in reversed(counted_sessions(home / SITTINGS)):
        folder = home / SITTINGS / name
        # Note sizes and times first, so that a file that grows while it is read is read again next
        # time.
        stamps = derived.stamps(folder)
        known = before.sittings.get(name)
        if known is None or (known.release, known.stamps) != (RELEASE, stamps):
            known = _Remembered(release=RELEASE, stamps=stamps, summary=summarise(folder))
        now.sittings[name] = known
        side = known.summary.side or side_in(home)
        sittings.append(SittingRow(numbered.get(folder, 0), name, date, side, known.summary))
    if now != before:
        with suppress(UserError, ValueError), saving(home / CACHE) as file:  # it only saves time
            file.write(now.model_dump_json().encode())
    return sorted(sittings, key=lambda sitting: sitting.number)


def hemisphere_names(side: str) -> dict[str, str]:
    """The affected hemisphere is the one opposite the affected side of the body.

    >>> hemisphere_names("left")
    {'left': 'Left hemisphere (unaffected)', 'right': 'Right hemisphere (affected)'}
    """
    if side not in _OPPOSITE:
        return {own: f"{own.title()} hemisphere" for own in HEMISPHERES}
    roles = {side: "unaffected", _OPPOSITE[side]: "affected"}
    return {own: f"{own.title()} hemisphere ({roles[own]})" for own in HEMISPHERES}


def as_csv(code: str, sittings: list[SittingRow]) -> str:
    """A row for each sitting. What is not known is empty."""
    changes = [f"{band}_{own}_percent" for band in BANDS_HZ for own in HEMISPHERES]
    header = [
        *("participant", "affected_side", "affected_hemisphere", "number", "sitting", "date"),
        *("protocols", "calibration_cues", "trials", "correct", "accuracy", "accuracy_low"),
        *("accuracy_high", "withdrawn", "spoilt", "commands", "movements", "time_to_command_s"),
        *("attempted", "attempts_used", *changes, "notes"),
        *("attempts", "attempts_moved", "rest_cues", "rest_would_have_moved", "operators_note"),
        *("movements_begun", "movements_cut_short", "movements_confirmed"),
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([as_text(code), *_cells(sitting)] for sitting in sittings)
    return text.getvalue()


def as_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run or convert.

    >>> print(*map(as_text, ["P017", "007", "1E5", "MAR1", "=1+1", "a;@b"]))
    P017 '007 '1E5 'MAR1 '=1+1 a;'@b
    """
    # Where the decimal mark is a comma, a semicolon starts a new cell, whatever the quotes.
    text = re.sub(r";(?=[\s\"]*[=+\-@])", ";'", printable(text))
    return text if _STAYS_TEXT.match(text) else f"'{text}"


def _cells(sitting: SittingRow) -> list[object]:
    summary, count, made = sitting.summary, sitting.summary.against_rest, sitting.summary.movements
    attempted, found = summary.attempted(sitting.side)
    changes = [found.percent.get(own, {}).get(band) for band in BANDS_HZ for own in HEMISPHERES]
    notes = [*summary.notes, *([f"Desynchronisation: {found.reason}."] if found.reason else [])]
    cells = [
        *(sitting.side, _OPPOSITE.get(sitting.side)),
        *(sitting.number, as_text(sitting.name), sitting.date.replace("T", " ")),
        *(as_text(", ".join(summary.protocols)), sum(summary.calibration_cues.values())),
        *(len(summary.trials), summary.right, summary.accuracy, *(summary.interval or [None] * 2)),
        *(summary.withdrawn, summary.spoilt, sum(summary.commands.values())),
        made.total if made else None,
        *(summary.time_to_command_s, as_text(attempted), found.trials, *changes),
        as_text(" ".join(notes)),
        *(summary.attempts[::-1] if summary.attempts[1] else [None] * 2),
        *((count.rests, count.rests_moved) if count.attempts or count.rests else [None] * 2),
        as_text(" ".join(summary.operators_note.split())),
        *((made.begun, sum(made.cut_short.values()), made.confirmed) if made else [None] * 3),
    ]
    return [round(cell, 3) if isinstance(cell, float) else cell for cell in cells]


def _read_cache(path: Path) -> _Cache:
    with suppress(OSError, ValueError):
        if path.is_file():
            return _Cache.model_validate_json(path.read_bytes())
    return _Cache()
