"""Commands to a running service, and its keys."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bci_stream.cli.options import LINK, Settings, with_settings
from bci_stream.errors import UserError, printable


def _seconds(wait: float) -> float:
    if not 0 <= wait < math.inf:
        raise UserError(f"--wait {wait:g} cannot be used. Give a number of seconds, 0 or more.")
    return wait


def _ask(settings: Settings, do: str, **fields: Any) -> None:
    from bci_stream.link.control import ask

    print(_line(ask(settings, do, **fields)["status"]))


def _line(status: dict[str, Any]) -> str:
    words = [status["state"], "armed" if status["armed"] else "disarmed"]
    words += ["adapting" if status["adapting"] else "frozen"] if status["model"] else ["no model"]
    details = [*filter(None, [status["reason"]]), *status["warnings"]]
    return printable("; ".join([", ".join(words), *details]))


@with_settings(*LINK)
def arm(
    settings: Settings,
    wait: Annotated[
        float, Option(metavar="SECONDS", help="Wait this long for it to be ready. A Stop cancels.")
    ] = 0.0,
    without_device: Annotated[
        bool, Option("--without-device", help="Arm although the device is lost, or cannot act.")
    ] = False,
) -> None:
    """Let commands reach the device."""
    from bci_stream.link.waiting import arm_when_ready

    if _seconds(wait):
        print(_line(arm_when_ready(settings, wait, without_device)["status"]))
    else:
        _ask(settings, "arm", without_device=without_device)


@with_settings(*LINK)
def disarm(settings: Settings) -> None:
    """Stop the device, and send no more commands."""
    _ask(settings, "disarm")


@with_settings(*LINK)
def freeze(settings: Settings) -> None:
    """Stop adapting."""
    _ask(settings, "freeze")


@with_settings(*LINK)
def thaw(settings: Settings) -> None:
    """Adapt again."""
    _ask(settings, "thaw")


@with_settings(*LINK)
def reset(settings: Settings) -> None:
    """Undo all adaptation since the model was trained."""
    _ask(settings, "reset")


@with_settings(*LINK)
def load(settings: Settings, model: Path) -> None:
    """Disarm, and switch to another model or checkpoint."""
    _ask(settings, "load", path=str(model.absolute()))


@with_settings(*LINK)
def truth(
    settings: Settings,
    label: Annotated[str, Argument(metavar="CLASS")],
    trial: Annotated[int | None, Option(metavar="N", help="Without it, the latest.")] = None,
) -> None:
    """Teach the decoder a trial's true class."""
    _ask(settings, "truth", label=label, trial=trial)


@with_settings("publish")
def health(
    settings: Settings,
    alive: Annotated[bool, Option("--alive", help="Any heartbeat is healthy.")] = False,
    wait: Annotated[float, Option(metavar="SECONDS", help="Wait this long for health.")] = 0.0,
) -> None:
    """Exit with 0 if the service is ready, 1 if it runs but is not, and 3 if it is silent."""
    from bci_stream.link.waiting import heartbeat

    status = heartbeat(settings, _seconds(wait), until_ready=not alive)
    if status is None:
        print(f"silent: no heartbeat from {settings.publish}")
        raise typer.Exit(3)
    print(_line(status))
    raise typer.Exit(0 if alive or status["state"] == "ready" else 1)


def keys(
    name: Annotated[str, Argument(help="Whose keys: the service's, or a device's.")],
    folder: Annotated[Path, Option(help="Where to write them.")] = Path("keys"),
) -> None:
    """Make a CURVE key pair."""
    from bci_stream.link.sockets import make_keys

    public, secret = make_keys(folder, name)
    print(f"Public key, to hand out: {public}\nSecret key, to keep:     {secret}")
