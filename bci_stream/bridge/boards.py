"""Find, open and read a board through BrainFlow."""

import difflib
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import NotYetError, UserError, listing
from bci_stream.extras import optional
from bci_stream.sources.board_table import facts_of
from bci_stream.sources.layout import Layout

# These boards relay the data of another one, which BrainFlow calls their master board.
_RELAYS = {"playback_file", "streaming"}
_ALIASES = {"playback": "playback_file"}
_BUFFERED_S = 30
# A board that is configured while it streams gives no answer, and needs time for each command.
_COMMAND_S = 1.0


@dataclass(frozen=True)
class Packets:
    """What a board sent since it was last read. `eeg` is (time, channels) in µV.

    `columns` is (time, all that the board sends).
    """

    eeg: Array
    unix_times: Array
    counter: Array
    marker_codes: Array
    columns: Array


class Board:
    """A BrainFlow board. `connection` holds its `BrainFlowInputParams`, by field name.

    `commands` configure it, in the board's own language.
    """

    def __init__(
        self,
        wanted: str,
        connection: Mapping[str, str | int | Path | None],
        commands: Sequence[str] = (),
    ) -> None:
        self._brainflow = _import_brainflow()
        self.name, self._id = _find(wanted)
        given = {key: value for key, value in connection.items() if value is not None}
        source_id = _source_id(self.name, self._id, given.get("master_board"))
        if self.name in _RELAYS:
            given["master_board"] = source_id
        self._parameters = self._brainflow.BrainFlowInputParams()
        for key, value in given.items():
            setattr(self._parameters, key, str(value) if isinstance(value, Path) else value)
        self._rows = _rows_of(self.name, source_id)
        self.facts = facts_of(_find(str(source_id))[0])
        self._commands = commands
        self._session: Any = None
        self._samples_read = 0
        # BrainFlow's playback blanks the marker channel, so that is taken from the file.
        self._played_codes: Array | None = None
        if self.name == "playback_file":
            self._played_codes = _codes_in_file(Path(str(given.get("file", ""))), self._rows)

    @property
    def layout(self) -> Layout:
        layout = _layout(self.name, self._rows)
        return replace(layout, rate_hz=self.facts.rate_after(self._commands) or layout.rate_hz)

    @contextmanager
    def opened(self) -> Iterator[None]:
        self._session = self._brainflow.BoardShim(self._id, self._parameters)
        try:
            with self._explained("open"):
                self._session.prepare_session()
            yield
        finally:
            with suppress(self._brainflow.BrainFlowError):  # it may never have opened
                self._session.release_session()
            self._session = None

    def start(self) -> None:
        is_running = self.facts.is_configured_running
        if not is_running:
            self._configure(0.0)
        with self._explained("start"):
            self._session.start_stream(round(_BUFFERED_S * self.layout.rate_hz))
        if is_running and self._commands:
            self._configure(_COMMAND_S)
            self.read()  # those samples were taken with some of the old settings

    def read(self) -> Packets:
        with self._explained("read"):
            data = self._session.get_board_data()
        codes = data[self._rows["marker_channel"]]
        if self._played_codes is not None:
            codes = self._played_codes[self._samples_read :][: len(codes)]
        self._samples_read += data.shape[1]
        to_uv = 1e6 if self.facts.unit == "volts" else 1.0
        return Packets(
            eeg=np.ascontiguousarray(data[self._rows["eeg_channels"]].T) * to_uv,
            unix_times=data[self._rows["timestamp_channel"]],
            counter=data[self._rows["package_num_channel"]],
            marker_codes=codes,
            columns=data.T,
        )

    def _configure(self, wait_s: float) -> None:
        for command in self._commands:
            time.sleep(wait_s)
            try:
                answer = self._session.config_board(command)
            except self._brainflow.BrainFlowError as error:
                answer = f"Failure: {self._brainflow.BrainFlowExitCodes(error.exit_code).name}"
            except UnicodeDecodeError:  # it was taken, and the answer ran into samples
                continue
            if answer.startswith("Failure"):
                raise UserError(
                    f"The board {self.name} refuses the command {listing([command])} "
                    f"({listing([answer.rstrip('$')])}). Check it in the board's manual."
                )

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except self._brainflow.BrainFlowError as error:
            code = self._brainflow.BrainFlowExitCodes(error.exit_code).name
            failure = f"Cannot {action} the board {self.name} ({code})."
            if code == "INVALID_ARGUMENTS_ERROR":
                raise UserError(
                    f"{failure} Give the connection that it needs, such as --serial-port; "
                    "--set log_level=debug shows BrainFlow's reason."
                ) from error
            raise NotYetError(
                f"{failure} Check that it is on, and that no other program has it; "
                "--set log_level=debug shows BrainFlow's reason."
            ) from error


def board_name(wanted: str) -> str:
    """A board's one spelling."""
    return _find(wanted)[0]


def board_layout(wanted: str, master_board: str | None = None) -> Layout:
    """A board's channels and rate, without opening it."""
    name, number = _find(wanted)
    return _layout(name, _rows_of(name, _source_id(name, number, master_board)))


def known_boards() -> dict[str, Layout]:
    """Every board that gives EEG of its own."""
    layouts = {}
    for board in _import_brainflow().BoardIds:
        with suppress(UserError):
            layouts[_short(board.name)] = board_layout(board.name)
    return dict(sorted(layouts.items()))


def _source_id(name: str, number: int, master_board: object) -> int:
    """The id of the board whose data this one gives."""
    if name not in _RELAYS:
        if master_board is not None:
            raise UserError("--master-board is only for playback and streaming. Leave it out.")
        return number
    if master_board is not None:
        master, number = _find(str(master_board))
        if master not in _RELAYS:
            return number
    raise UserError(f"{name} needs the board that made the data. Give --master-board.")


def _rows_of(name: str, source_id: int) -> dict[str, Any]:
    brainflow, rows = _import_brainflow(), dict[str, Any]()
    with suppress(brainflow.BrainFlowError):
        rows = brainflow.BoardShim.get_board_descr(source_id)
    if not rows.get("eeg_channels"):
        raise UserError(f"The board {name} has no EEG channels. Choose another.")
    return rows


def _layout(name: str, rows: Mapping[str, Any]) -> Layout:
    count = len(rows["eeg_channels"])
    labels = rows.get("eeg_names", "").split(",")
    if len(labels) != count or not all(labels):
        labels = [f"Ch{number}" for number in range(1, count + 1)]
    rate_hz = float(rows["sampling_rate"])
    return Layout(name, rate_hz, tuple(labels), ("EEG",) * count, ("microvolts",) * count)


def show_brainflow_log(shown: bool) -> None:
    """Turn BrainFlow's own log, which goes to standard error, on or off."""
    boards = _import_brainflow().BoardShim
    if shown:
        boards.enable_dev_board_logger()
    else:
        boards.disable_board_logger()


def _codes_in_file(path: Path, rows: Mapping[str, Any]) -> Array:
    """Read a playback file's marker column, skipping incomplete lines as BrainFlow does."""
    width, column = rows["num_rows"], rows["marker_channel"]
    try:
        with path.open() as file:
            lines = (line.replace(",", " ").split() for line in file)
            codes = [float(cells[column]) for cells in lines if len(cells) == width]
    except (OSError, ValueError) as error:
        raise UserError("Playback needs a file that BrainFlow wrote. Check --file.") from error
    if not codes:
        raise UserError(f"{path} lacks that board's {width} columns. Check --master-board.")
    return np.array(codes)


def _import_brainflow() -> Any:
    brainflow = optional("brainflow", "The bridge")
    try:
        # Before Python 3.12, BrainFlow finds its library through pkg_resources, which setuptools
        # has dropped.
        if hasattr(brainflow.board_shim, "files"):
            brainflow.board_shim.files = lambda module: resources.files(brainflow)
        brainflow.BoardShim.get_version()  # loads the compiled library
    except (OSError, ImportError) as error:
        raise UserError(
            f"BrainFlow's library does not load here ({error}). Build BrainFlow for this machine."
        ) from error
    return brainflow


def _find(wanted: str) -> tuple[str, int]:
    """A board's short name and its id, from either."""
    ids = {_short(board.name): int(board) for board in _import_brainflow().BoardIds}
    del ids["no"]
    key = _short(wanted)
    for name, number in ids.items():
        if name == _ALIASES.get(key, key) or str(number) == wanted.strip():
            return name, number
    if near := difflib.get_close_matches(key, ids):
        raise UserError(f"BrainFlow has no board {wanted!r}. The nearest are: {listing(near)}.")
    raise UserError(f"BrainFlow has no board {wanted!r}. It has: {listing(sorted(ids), len(ids))}.")


def _short(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_").replace("_board", "")
