"""Flags that stand for settings, shared among the commands."""

import atexit
import inspect
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bci_stream.config import Settings as Settings
else:
    Settings = "Settings"  # pydantic is too slow to import for --help


def _flag(kind: Any, name: str, about: str, metavar: str | None = None) -> tuple[Any, Any]:
    return kind | None, typer.Option(name, help=about, metavar=metavar, show_default=False)


FLAGS = {
    "config": _flag(Path, "--config", "A TOML file of settings.", "FILE"),
    "assignments": _flag(list[str], "--set", "Any setting; repeats.", "KEY=VALUE"),
    "stream": _flag(str, "--stream", "The EEG stream, if several fit.", "NAME"),
    "markers": _flag(str, "--markers", "The marker stream.", "NAME"),
    "network": _flag(bool, "--network", "Open LSL to the network."),
    "channels": _flag(str, "--channels", "Channels by label or position: C3,Cz or 1-8.", "LIST"),
    "names": _flag(str, "--names", "Labels for the channels, in order.", "LIST"),
    "unit": _flag(str, "--unit", "V, mV, uV, nV, or microvolts per count.", "UNIT"),
    "rate_hz": _flag(float, "--rate", "The true sampling rate.", "HZ"),
    "decimal": _flag(str, "--decimal", "A text file's decimal mark.", "point|comma"),
    "labels": _flag(str, "--labels", "Labels from a second file, or from file names.", "FILE|name"),
    "trigger": _flag(str, "--trigger", "The channel that carries markers.", "CHANNEL"),
    "marker_field": _flag(str, "--marker-field", "The JSON key or position of the class.", "FIELD"),
    "marker_offset_s": _flag(float, "--marker-offset", "From a marker to its cue.", "SECONDS"),
    "supervised": _flag(bool, "--supervised/--unsupervised", "Learn from each cue's class."),
    "adapt": _flag(bool, "--adapt/--no-adapt", "Adapt to drift."),
    "cued_only": _flag(bool, "--cued-only/--any-class", "Command only the class that was cued."),
    "early": _flag(bool, "--early/--whole-window", "Decide as soon as the evidence suffices."),
    "false_rate": _flag(
        float, "--false-rate", "The share of cues that may command for a person at rest.", "SHARE"
    ),
    "feedback_hz": _flag(float, "--feedback-hz", "Feedback messages a second, up to 16.", "HZ"),
    "armed": _flag(bool, "--arm", "Start armed."),
    "publish": _flag(str, "--publish", "The service's endpoint for messages.", "ENDPOINT"),
    "control": _flag(str, "--control", "Its endpoint for control; else the next port.", "ENDPOINT"),
    "insecure": _flag(bool, "--insecure", "Allow endpoints beyond loopback without CURVE."),
    "sessions": _flag(Path, "--sessions", "Where session folders go.", "FOLDER"),
    "participant": _flag(str, "--participant", "Whose model and sitting this is.", "CODE"),
    "side": _flag(str, "--side", "The affected side, to mirror a starter to.", "left|right"),
    "record": _flag(bool, "--record/--no-record", "Write a session folder."),
    "resume": _flag(str, "--resume", "Start from the last checkpoint.", "auto|always|never"),
}
SOURCE = ("stream", "markers", "channels", "names", "unit", "rate_hz", "trigger", "marker_field")
FILE = (*SOURCE, "decimal", "labels")
DECODING = ("marker_offset_s", "supervised", "adapt", "cued_only", "early", "false_rate", "side")
LINK = ("publish", "control")


def with_settings(*keys: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags, with --config and --set, and pass it `settings` first."""
    keys = (*keys, "config", "assignments")

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def wrapped(context: typer.Context, **arguments: Any) -> None:
            from bci_stream.config import load_settings

            flags = {key: arguments.pop(key) for key in keys}
            file = flags.pop("config") or context.obj
            command(load_settings(file, flags.pop("assignments"), **flags), **arguments)

        by_name = inspect.Parameter.KEYWORD_ONLY
        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = [
            inspect.Parameter("context", by_name, annotation=typer.Context),
            *(parameter.replace(kind=by_name) for parameter in own),
            *(
                inspect.Parameter(k, by_name, default=None, annotation=Annotated[FLAGS[k]])
                for k in keys
            ),
        ]
        wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapped

    return decorate


def stop_on_signals() -> threading.Event:
    """An event that an interrupt, a termination or the closing of the terminal sets."""
    stop = threading.Event()
    endings: list[int] = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGQUIT", "SIGBREAK"):
        # Each system lacks some of these, and nohup asks for SIGHUP to be ignored.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            endings.append(number)
    for number in endings:
        # Set the event from another thread: the handler may interrupt the main thread while that
        # holds the event's lock, which would deadlock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


@contextmanager
def quick_exit() -> Iterator[None]:
    """If the block ends well, leave after the exit handlers, without Python's own teardown.

    liblsl's threads may still be serving a stream then, and crash if it is torn down under them.
    """
    leave = partial(os._exit, 0)
    atexit.register(leave)  # the first to be registered is the last to run
    try:
        yield
    except BaseException:
        atexit.unregister(leave)
        raise
