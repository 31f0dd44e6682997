"""Split delimited text into a header and columns, as people and spreadsheets save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.text import read_text

_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SPACED = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_MISSING = {"", "n/a", "na", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Text:
    """A file's `rows`, without empty ones, and its `comments`."""

    path: Path
    rows: list[Row]
    comments: list[str]
    delimiter: str


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_text(path: Path, code_page: str) -> Text:
    text = read_text(path, code_page).replace("\xa0", " ").replace("\u202f", " ")
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Check its extension.")
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip(' \t,;|"\xa0')
        if bare.startswith(("%", "#")) and not _SPREADSHEET_ERROR.match(bare):
            comments.append(bare)
        elif bare and not bare.lower().startswith("sep="):
            lines.append((number, line))
    if not lines:
        raise UserError(f"{path} has no rows of data. Use another file.")
    delimiter = _delimiter([line for _, line in lines[-50:]])
    try:
        rows = [Row(number, _cells(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise UserError(f"{path} is not a table ({error}). Check the file.") from error
    if (width := max(len(row.cells) for row in rows)) > 2 * limits.CHANNELS:
        raise UserError(
            f"{path} has {width} columns; the limit is {limits.CHANNELS} channels. "
            "Time must run down the rows."
        )
    return Text(path, rows, comments, delimiter)


def code_page_notes(path: Path, texts: Iterable[str], settings: Settings) -> list[str]:
    """A note if the code page made a difference to these `texts` of the file."""
    letters = "".join(texts)
    if letters.isascii() or set(letters) <= set(read_text(path, "ascii")):
        return []
    return [f"not Unicode, so read as {settings.code_page}: see the code_page setting"]


def _delimiter(lines: list[str]) -> str:
    """A comma comes last, as it may be the decimal mark."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    for mark in "\t;|,":
        if sum(mark in line for line in unquoted) > len(lines) / 2:
            spaced = mark == "," and all(
                re.search(r"\d,\d+ +[-+]?\d", line) for line in unquoted[-2:]
            )
            return " " if spaced else mark
    return " "


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        stripped = line.strip() if delimiter == " " else line
        cells = next(csv.reader([stripped], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    if delimiter != " " and _SPACED.search(line):  # 1 234,5 and 1'234.5
        cells = [plain if is_number(plain := _SPACED.sub("", c)) else c for c in cells]
    return cells


def decimal_mark(text: Text, rows: list[Row], given: str | None) -> str:
    """The mark that the numbers in `rows` use. Refuses to guess whether 1,234 is a thousand."""
    if given:
        return "," if given == "comma" else "."
    sure: Counter[str] = Counter()
    unsure: dict[str, str] = {}
    for row in rows[:: max(1, len(rows) // 2000)]:
        for cell in filter(is_number, row.cells):
            marks = [c for c in cell if c in ".,"]
            if len(set(marks)) == 2 or (len(marks) == 1 and not _GROUPED.fullmatch(cell)):
                sure[marks[-1]] += 1
            elif len(marks) == 1:
                unsure[marks[0]] = cell
    if sure:
        return sure.most_common(1)[0][0]
    if "," in unsure or ("." in unsure and text.delimiter == ";"):
        raise UserError(
            f"In {text.path}, {unsure.get(',') or unsure['.']} could be a decimal or a thousand. "
            "Say which mark is the decimal one with --decimal comma or --decimal point."
        )
    return "."


def numbers(text: Text, rows: list[Row], column: int, mark: str) -> Array:
    """A column as floats, with NaN for an empty cell."""
    cells = [row.cells[column] for row in rows]
    joined = "".join(cells)
    if ("." if mark == "," else ",") not in joined and "_" not in joined:
        try:
            return np.array([cell.replace(",", ".") for cell in cells], np.float64)
        except ValueError:
            pass  # go cell by cell, to repair the bad one or name it in an error
    return np.array([_number(text, row, column, mark) for row in rows])


def _number(text: Text, row: Row, column: int, mark: str) -> float:
    cell = row.cells[column]
    if cell.lower() in _MISSING:
        return np.nan
    whole, _, fraction = cell.replace("−", "-").partition(mark)
    other = "." if mark == "," else ","
    grouped = _GROUPED.fullmatch(whole) and (fraction or whole.count(other) > 1)
    if grouped or (_GROUPED.fullmatch(whole) and mark == "."):
        whole = whole.replace(other, "")
    elif other in whole and mark == "," and not _GROUPED.fullmatch(whole) and not fraction:
        whole, _, fraction = whole.partition(other)  # a spreadsheet left this cell as text
    try:
        if is_number(cell) and other not in whole:
            return float(f"{whole}.{fraction}" if fraction else whole)
    except ValueError:
        pass
    raise UserError(
        f"{text.path}, line {row.line}, column {column + 1}: cannot read {cell!r:.40} as a number. "
        "Correct it, or set the decimal mark with --decimal."
    )
