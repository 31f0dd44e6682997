"""The entry point. Commands import what they need when they run, so that `--help` is instant."""

import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from bci_stream.cli import live, offline, operate, options
from bci_stream.errors import UserError, printable

app = typer.Typer(
    help="Decode imagined movement from live EEG, and publish it to a device.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    *(live.demo, offline.inspect, offline.train, offline.evaluate),
    *(live.replay, live.run, live.listen, live.console),
    *(operate.arm, operate.disarm, operate.freeze, operate.thaw, operate.reset),
    *(operate.load, operate.truth, operate.health, operate.keys),
    *(offline.presets, offline.benchmark),
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _before(
    context: typer.Context,
    config: Annotated[Path | None, options.FLAGS["config"][1]] = None,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    context.obj = config
    if version:
        from importlib.metadata import version as version_of

        print(version_of("bci-stream"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    # The matrices are small, and idle BLAS threads spin. This must precede numpy's import.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="bci-stream", standalone_mode=False)
        sys.stdout.flush()
    except UserError as error:
        status = _refuse(str(error))
    except typer.TyperException as error:
        message = error.format_message() if hasattr(error, "format_message") else str(error)
        status = _refuse(f"{message} See --help.")
    except (typer.Abort, KeyboardInterrupt):
        status = 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    sys.exit(status or 0)


def _refuse(message: str) -> int:
    print(f"Error: {printable(message)}", file=sys.stderr)
    return 2
