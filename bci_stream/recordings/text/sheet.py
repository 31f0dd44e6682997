"""Find a text export's header, its units and its rows of samples."""

import re
from collections import Counter
from dataclasses import dataclass, field

from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.recordings.text.table import Row, Text, decimal_mark, is_number, numbers
from bci_stream.sources.layout import electrode, is_trigger
from bci_stream.sources.units import declared_scale

OPENVIBE_EVENTS = ("eventid", "eventdate", "eventduration")
_ALMOST_NUMBER = re.compile(r"[^\w:/]*\d[\d .,]*[^\d:/]{0,4}")
_UNIT_IN_HEADER = re.compile(r"\s*[(\[](\w+)[)\]]$")
_NO_UNIT = re.compile(r"[-–—_=]*|n/?a|m?s|sec|seconds", re.IGNORECASE)


@dataclass
class Sheet:
    """Rows of one width under a `header`, whose cells are empty if the file has none."""

    text: Text
    header: list[str]
    units: list[str]
    rows: list[Row]
    preamble: str
    mark: str
    cut: bool
    notes: list[str] = field(default_factory=list)

    @property
    def keys(self) -> list[str]:
        """The header in one spelling."""
        return [electrode(label) for label in self.header]

    def cells(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def column(self, index: int) -> Array:
        return numbers(self.text, self.rows, index, self.mark)

    def is_text(self, index: int) -> bool:
        cells = list(filter(None, self.cells(index)))
        sample = cells[:: max(1, len(cells) // 200)]
        # A column of badly written numbers must be refused, not passed over.
        numeric = (is_number(cell) or _ALMOST_NUMBER.fullmatch(cell) for cell in sample)
        return sum(map(bool, numeric)) < len(sample) / 2 or not cells


def as_sheet(text: Text, decimal: str | None) -> Sheet:
    usual = Counter(len(_filled(row)) for row in text.rows[-500:]).most_common(1)[0][0]
    first = next((i for i, row in enumerate(text.rows) if _is_data(row, usual)), None)
    if first is None:
        raise UserError(f"{text.path} has no rows of numbers. Check that it is an EEG export.")
    above, rows = text.rows[:first], text.rows[first:]
    if len(rows) > 1 and _only_numbers_the_columns(rows[0]):
        rows = rows[1:]
    elif len(rows) > 1 and _numbers_some_columns(rows[0], rows[1]):
        above.append(rows.pop(0))
    header, units = _take_header(above, usual)
    named = max((i + 1 for i, cell in enumerate(header) if cell), default=0)
    width = max(named, Counter(len(row.cells) for row in rows).most_common(1)[0][0])
    header, units = ([*cells, *[""] * width][:width] for cells in (header, units))
    needed = _needed_cells(header, rows)
    cut = len(rows) > 1 and len(rows[-1].cells) < needed
    rows = rows[:-1] if cut else rows
    for row in rows:
        if any(row.cells[named or width :]) or len(row.cells) < needed:
            raise UserError(
                f"{text.path}, line {row.line}: {len(row.cells)} cells where {named or width} "
                "are expected. Correct it; with decimal commas, separate columns by semicolons."
            )
        row.cells.extend([""] * (width - len(row.cells)))
    for i, label in enumerate(header):
        if (unit := _UNIT_IN_HEADER.search(label)) and declared_scale(unit[1]):
            header[i], units[i] = label[: unit.start()], unit[1]
    preamble = " ".join([*text.comments, *(" ".join(_filled(row)) for row in above)])
    return Sheet(text, header, units, rows, preamble, decimal_mark(text, rows, decimal), cut)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_data(row: Row, usual: int) -> bool:
    """Whether a row holds samples. `usual` is how many cells most rows fill."""
    count, filled = sum(map(is_number, row.cells)), len(_filled(row))
    return count > filled / 2 - (filled == usual) and count > usual / 3


def _only_numbers_the_columns(row: Row) -> bool:
    """pandas heads an array's columns with 0, 1, 2 and so on."""
    cells = _filled(row)
    return len(cells) > 3 and cells == [str(i) for i in range(len(cells))]


def _numbers_some_columns(row: Row, following: Row) -> bool:
    """A header such as time,1,2,3 names some columns, and numbers the others in order."""
    numbers = list(filter(is_number, row.cells))
    in_order = any(numbers == [str(i + start) for i in range(len(numbers))] for start in (0, 1))
    pairs = zip(row.cells, following.cells, strict=False)
    return in_order and any(a and not is_number(a) and a != b for a, b in pairs)


def _take_header(above: list[Row], usual: int) -> tuple[list[str], list[str]]:
    """Remove the header and the units from the rows `above` the data, which leaves the title."""
    units: list[str] = []
    while len(above) > 1:
        cells = [cell.strip("()[]") for cell in above[-1].cells]
        known = sum(bool(declared_scale(cell)) for cell in cells)
        only_units = all(declared_scale(cell) or _NO_UNIT.fullmatch(cell) for cell in cells)
        if not only_units and known <= usual / 2:
            break
        above.pop()
        if known or "ms" in cells:
            units = cells
    has_header = above and len(_filled(above[-1])) > max(usual / 2, usual > 1)
    return (above.pop().cells if has_header else []), units


def _needed_cells(header: list[str], rows: list[Row]) -> int:
    """Only columns at the end that hold no signal may be left off a row."""
    needed = len(header)
    while needed > 1 and _is_optional(header[needed - 1], rows, needed - 1):
        needed -= 1
    return needed


def _is_optional(label: str, rows: list[Row], column: int) -> bool:
    unused = not label and not any(any(row.cells[column:]) for row in rows)
    return unused or is_trigger(label) or electrode(label) in (*OPENVIBE_EVENTS, "elements")
