"""The entry point. Commands import what they need when they run, so that `--help` is instant."""

import io
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, TextIO

import typer

from bci_stream.cli import (
    bridge,
    device,
    live,
    offline,
    operate,
    options,
    participants,
    start,
    train,
)
from bci_stream.cli.log_stream import LogStream
from bci_stream.errors import NotYetError, UserError, printable
from bci_stream.release import RELEASE

_MISTAKE = 2
_TRY_AGAIN = 75  # EX_TEMPFAIL

app = typer.Typer(
    help="Decode imagined movement from live EEG, and publish it to a device.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    *(start.start, start.shortcut),
    *(live.demo, offline.inspect, train.train, offline.evaluate),
    *(live.replay, live.run, live.listen, live.console, device.device, device.check_client),
    *(operate.arm, operate.disarm, operate.freeze, operate.thaw, operate.reset),
    *(operate.load, operate.truth, operate.health, operate.keys),
    *(offline.presets, offline.benchmark),
):
    app.command()(command)
# A board's id may be negative, and would be taken for a flag.
app.command(context_settings={"ignore_unknown_options": True})(bridge.bridge)
app.add_typer(participants.app, name="participants")


@app.callback(invoke_without_command=True)
def _before(
    context: typer.Context,
    config: Annotated[Path | None, options.FLAGS["config"][1]] = None,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    context.obj = config
    if version:
        print(RELEASE)
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    prepare()
    try:
        status = _run()
    finally:
        finish()
    sys.exit(status)


def prepare() -> None:
    # The matrices are small, and idle BLAS threads spin. This must precede numpy's import.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A program that is started with these closed has None for them.
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")


def finish() -> None:
    _end_log()
    _flush_or_discard(sys.stdout)
    _flush_or_discard(sys.stderr)


def _run() -> int:
    try:
        status = app(prog_name="bci-stream", standalone_mode=False)
    except NotYetError as error:
        return _refuse(str(error), _TRY_AGAIN)
    except UserError as error:
        return _refuse(str(error))
    except typer.TyperException as error:
        message = error.format_message() if hasattr(error, "format_message") else str(error)
        return _refuse(f"{message} See --help.")
    except MemoryError:
        return _refuse("Out of memory. Close other programs, or use fewer --channels or files.")
    except (typer.Abort, KeyboardInterrupt):
        return 130
    except BrokenPipeError:
        return 141
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        return 141
    except OSError as error:
        return _refuse(f"Cannot write the output: {error.strerror}. Send it elsewhere.")
    return status or 0


def _refuse(message: str, status: int = _MISTAKE) -> int:
    _end_log()
    with suppress(OSError):
        print(f"Error: {printable(message)}", file=sys.stderr)
    return status


def _end_log() -> None:
    if isinstance(sys.stderr, LogStream):
        sys.stderr.end()


def _flush_or_discard(stream: TextIO) -> None:
    """Flush the stream. If it is broken, discard its text, or Python would exit with 120."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
