"""The participants command: the console's records, from a terminal."""

import json
import sys
from typing import Annotated

import typer
from typer import Argument, Option

from bci_stream.cli.offline import AsJson
from bci_stream.cli.options import Settings, with_settings
from bci_stream.errors import UserError

app = typer.Typer(
    help="Keep participants, their sittings and their reports.", rich_markup_mode=None
)

Code = Annotated[str, Argument(metavar="CODE", help="The participant's code.")]


@app.command("list")
@with_settings("sessions")
def list_(
    settings: Settings,
    code: Annotated[str | None, Argument(metavar="[CODE]", help="List their sittings.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the participants and unassigned sessions, or one participant's sittings and models."""
    from bci_stream.cli import show
    from bci_stream.therapy import records

    root = settings.sessions
    if code is None:
        lists = {"participants": records.participants(root), "unassigned": records.unassigned(root)}
    else:
        lists = {"sittings": records.sittings(root, code), "models": records.models(root, code)}
    if as_json:
        return print(json.dumps(lists))
    for title, rows in lists.items():
        show.say(f"{title.title()}{f' of {code}' if code else ''}: {len(rows) or 'none'}")
        if rows:
            keys = ["path", "classes", "accuracy", "usable"] if title == "models" else list(rows[0])
            header = [key.replace("_", " ").capitalize() for key in keys]
            show.table(header, ([_cell(row[key]) for key in keys] for row in rows))
    return None


@app.command()
@with_settings("sessions")
def add(
    settings: Settings,
    code: Code,
    side: Annotated[
        str, Option(metavar="left|right|both|none", help="The affected side of the body.")
    ] = "none",
) -> None:
    """Add a participant, under a code and never their name."""
    from bci_stream.therapy import records

    records.create(settings.sessions, code, side)
    print(f"Added {code}.")


@app.command()
@with_settings("sessions")
def assign(
    settings: Settings,
    session: Annotated[str, Argument(metavar="SESSION", help="An unassigned folder's name.")],
    code: Code,
) -> None:
    """Make an unassigned session folder one of a participant's sittings."""
    from bci_stream.therapy import records

    records.assign(settings.sessions, session, code)
    print(f"Assigned to {code}.")


@app.command("side")
@with_settings("sessions")
def side_(
    settings: Settings,
    code: Code,
    side: Annotated[str, Argument(metavar="left|right|both|none")],
    correct: Annotated[
        bool, Option("--correct", help="It was entered wrongly: amend earlier sittings too.")
    ] = False,
) -> None:
    """Change a participant's affected side, from now on."""
    from bci_stream.therapy import records

    records.set_side(settings.sessions, code, side, correct)
    print(f"The affected side of {code} is now {side}.")


@app.command()
@with_settings("sessions")
def report(
    settings: Settings,
    code: Code,
    sitting: Annotated[
        str | None, Argument(metavar="[SITTING]", help="Its name; the newest unless given.")
    ] = None,
) -> None:
    """Write the report of what happened in a sitting."""
    from bci_stream.cli import show
    from bci_stream.therapy import records
    from bci_stream.therapy.reports.pages import sitting_report

    if not (sittings := records.sittings(settings.sessions, code)):
        raise UserError(f"{code} has had no sitting. Record one, or assign one.")
    newest = next((row for row in sittings if not row["empty"]), sittings[0])
    show.say(str(sitting_report(settings.sessions, code, sitting or newest["name"])))


@app.command()
@with_settings("sessions")
def progress(settings: Settings, code: Code) -> None:
    """Write a participant's progress across sittings, as a page and a CSV."""
    from bci_stream.cli import show
    from bci_stream.therapy.reports import pages

    for path in pages.progress(settings.sessions, code).values():
        show.say(str(path))


@app.command()
@with_settings("sessions")
def export(settings: Settings, code: Code) -> None:
    """Export a participant's EEG as a BIDS dataset."""
    from bci_stream.cli import show
    from bci_stream.therapy.export import export_bids

    show.say(str(export_bids(settings.sessions, code)))


@app.command()
@with_settings("sessions")
def delete(
    settings: Settings,
    code: Code,
    confirm: Annotated[
        str | None, Option(metavar="CODE", help="The code again, in place of being asked.")
    ] = None,
) -> None:
    """Delete a participant with all their EEG, models and reports. It cannot be undone."""
    from bci_stream.therapy import records

    root = settings.sessions
    sittings = records.sittings(root, code)
    if confirm is None and sys.stdin and sys.stdin.isatty():
        question = f"This deletes everything of {code} (sittings: {len(sittings)}). Type the code"
        confirm = typer.prompt(question, err=True)
    if confirm != code:
        raise UserError(f"Nothing was deleted. Confirm with the code, or with --confirm {code}.")
    records.delete(root, code)
    print(f"Deleted {code}.")


def _cell(value: object) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.0%}"
        case list():
            return ", ".join(value)
    return str(value)
