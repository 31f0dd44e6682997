"""Print results for people to read. Text from files and streams is never treated as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bci_stream.errors import listing, printable

Report = dict[str, Any]
_MOST_MARKERS = 30


def say(text: str) -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Show progress: a spinner on a terminal, and elsewhere a line for each step."""
    if sys.stderr.isatty():
        with Console(stderr=True).status("") as status:
            yield lambda step: status.update(Text(printable(step)))
        return
    last = None

    def log(step: str) -> None:
        nonlocal last
        # Skip the first steps: they find the user's mistakes, and an error message should be the
        # only line printed.
        if step != last and not step.startswith(("Reading", "Filtering")):
            print(printable(step), file=sys.stderr, flush=True)
        last = step

    yield log


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    shown = Table(box=box.SIMPLE_HEAD)
    for name in header:
        shown.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        shown.add_row(*(Text(printable(str(cell))[:200]) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(shown)


def inspection(report: Report) -> None:
    say(
        f"{report['name']}: {report['samples']} samples ({report['seconds']:.1f} s) at "
        f"{report['rate']:g} Hz, {report['delivered_rate']:g} Hz delivered, in {report['unit']}; "
        f"{len(report['used'])} channels used"
    )
    quality, left_out = report["quality"], report["left_out"]
    table(
        ("Channel", "Used", "4-40 Hz (µV)", "Quality"),
        [
            (
                name,
                "no" if name in left_out else "yes",
                q["level_uv"],
                _advice(q, left_out.get(name)),
            )
            for name, q in quality.items()
        ]
        + [(name, "no", "", why) for name, why in left_out.items() if name not in quality],
    )
    if markers := list(report["markers"].items()):
        table(("Marker", "Count"), markers[:_MOST_MARKERS])
    if len(markers) > _MOST_MARKERS or not markers:
        say(
            f"{len(markers)} distinct markers; --json lists them all." if markers else "No markers."
        )
    for note in report["notes"]:
        say(f"Note: {note}")
    if report.get("next"):
        say(f"Next, with your own class names: {report['next']}")


def _advice(quality: Report, why_left_out: str | None) -> str:
    if why_left_out and not why_left_out.endswith(quality["state"]):
        return why_left_out
    return ": ".join(filter(None, (quality["state"], quality["advice"])))


def live_streams(streams: list[Report], reports: list[Report], reach: str) -> None:
    if not streams:
        say(f"No LSL streams found ({reach}).")
        return
    keys = ("name", "type", "channels", "rate", "role")
    table([key.capitalize() for key in keys], ([stream[key] for key in keys] for stream in streams))
    for report in reports:
        inspection(report)
    if reports:
        say("Next: record a calibration with `bci-stream run`, then `bci-stream inspect FOLDER`.")


def training(summary: Report) -> None:
    say(f"Trials: {listing(f'{name} {count}' for name, count in summary['trials'].items())}")
    say(f"Channels used ({len(summary['channels'])}): {', '.join(summary['channels'])}")
    for why in dict.fromkeys(summary["left_out"].values()):
        names = [name for name, own in summary["left_out"].items() if own == why]
        say(f"Left out ({why}): {', '.join(names)}")
    for why, count in list(summary["dropped"].items())[:8]:
        say(f"Trials dropped: {count} ({why})")
    for note in summary["notes"]:
        say(f"Note: {note}")
    what = "share of attempts detected" if summary["self_paced"] else "accuracy"
    say(
        f"Cross-validated {what}: {summary['accuracy']:.1%} on {summary['held_out']} held-out "
        f"trials; chance could reach {summary['chance']:.1%}"
    )
    say(f"Wrote {summary['model']}")


def evaluation(summary: Report) -> None:
    for note in summary["notes"]:
        say(f"Note: {note}")
    if paced := summary.get("self_paced"):
        if paced["attempts"]:
            delay = f", after {paced['median_delay_s']:.1f} s (median)" if paced["hit_rate"] else ""
            say(f"{paced['hit_rate']:.1%} of {paced['attempts']} attempts got their command{delay}")
        say(f"{paced['false_per_min']:.2f} false commands a minute ({paced['false_commands']})")
    if not summary["trials"]:
        return
    low, high = summary["accuracy_interval"]
    say(
        f"Accuracy {summary['accuracy']:.1%} (95% interval {low:.1%} to {high:.1%}), kappa "
        f"{summary['kappa']:.2f}; {len(summary['trials'])} trials, {summary['withheld']} withheld"
    )
    rows = zip(summary["classes"], summary["confusion"], strict=True)
    table(("Cue / decision", *summary["classes"], "withheld"), ((name, *row) for name, row in rows))
    if summary["mean_decided_s"] is not None and not paced:
        say(f"Decided {summary['mean_decided_s']:.2f} s after the cue, on average")
    shifts = sum(shift["stage"] == "confirmed" for shift in summary["shifts"])
    say(f"{len(summary['commands'])} commands if armed; {shifts} confirmed shifts")
    if count := summary.get("attempts"):
        say(attempts_line(count).capitalize())
    reasons = dict.fromkeys(trial["reason"] for trial in summary["trials"] if trial["reason"])
    if reasons:
        say(f"Withheld for: {listing(reasons, 5)}")


def attempts_line(count: Report) -> str:
    """
    >>> attempts_line({"attempts": 20, "moved": 15, "rests": 20, "rests_moved": 2.0})
    '15 of 20 attempts commanded, and 2 of 20 rest cues would have'
    """
    rest = f", and {count['rests_moved']:.3g} of {count['rests']} rest cues would have"
    return (
        f"{count['moved']} of {count['attempts']} attempts commanded{rest * bool(count['rests'])}"
    )


def benchmark(result: Report) -> None:
    def figure(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    table(
        ("Scheme", "Preset", "People", "Accuracy", "Kappa", "Wilcoxon p against the first"),
        (
            (
                *(row["scheme"], row["preset"], row["people"]),
                *(figure(row["accuracy"], ".1%"), figure(row["kappa"], ".2f")),
                figure(row["p_value"], ".3f"),
            )
            for row in result["summary"]
        ),
    )
    for row in result["rows"]:
        if row["error"]:
            warn(f"{row['person']}, {row['scheme']}, {row['preset']}: {row['error']}")
