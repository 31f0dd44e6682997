"""The report of a sitting, and a participant's progress: pages that stand alone and print."""

from collections import Counter
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bci_stream.engine.threshold import level_name
from bci_stream.store.atomic import saving
from bci_stream.store.participants import side_in
from bci_stream.therapy import derived, words
from bci_stream.therapy.folders import local_time
from bci_stream.therapy.numbers import numbers
from bci_stream.therapy.participants import home_of
from bci_stream.therapy.reports import plots
from bci_stream.therapy.reports.desynchronisation import ALL_ATTEMPTS, BANDS_HZ
from bci_stream.therapy.reports.progress import as_csv, course, hemisphere_names
from bci_stream.therapy.reports.summary import summarise
from bci_stream.therapy.sittings import find


def sitting_report(root: Path, code: str | None, name: str) -> Path:
    """Write the report into the sitting's folder. Without a code, the session is unassigned."""
    folder, session = find(root.absolute(), code, name)
    home = home_of(root.absolute(), code) if code else None
    made_from, summary = derived.of_sitting(folder, home), summarise(folder)
    page = _rendered(
        "sitting.html",
        code,
        summary.side or (side_in(home) if home else "none"),
        made_from=made_from,
        number=numbers(home).get(folder) if home else None,
        session=session,
        summary=summary,
        outcomes=Counter((trial.cue, trial.label) for trial in summary.trials),
        classes=sorted({name for t in summary.trials for name in (t.cue, t.label) if name}),
        plot=plots.trials_plot(summary.trials) if summary.trials else None,
        # Show desynchronisation by class, or the overall entry if no class has one.
        changes={k: v for k, v in summary.desynchronisation.items() if k != ALL_ATTEMPTS}
        or summary.desynchronisation,
    )
    return _saved(folder / derived.REPORT, page)


def progress(root: Path, code: str) -> dict[str, Path]:
    """Write the `html` page and the `csv` table into the participant's folder."""
    home = home_of(root.absolute(), code)
    made_from, sittings = derived.of_course(home), course(home)
    sides = {sitting.side for sitting in sittings} or {side_in(home)}
    side = sides.pop() if len(sides) == 1 else "changed"
    images = plots.course_plots(sittings, side) if sittings else {}
    values = {"made_from": made_from, "sittings": sittings, "plots": images}
    # The page vouches for the table, so it is written last. Without the byte order mark, Excel
    # reads UTF-8 as the local code page.
    table = _saved(home / derived.TABLE, as_csv(code, sittings), "utf-8-sig")
    page = _saved(home / derived.PROGRESS, _rendered("progress.html", code, side, **values))
    return {"html": page, "csv": table}


def _rendered(template: str, code: str | None, side: str, **values: Any) -> str:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters |= {
        "percent": words.percent,
        "plain": words.plain,
        "difficulty": lambda value, setting: level_name(setting, value),
        "signed": _signed,
        "seconds": lambda time_s: "–" if time_s is None else f"{time_s:.1f} s",
        "total": lambda counts: "–" if counts is None else sum(counts.values()),
        "listed": lambda counts: ", ".join(f"{name} {count}" for name, count in counts.items()),
        "minute": lambda date: date[:16].replace("T", " "),
        "clock": lambda unix_s: local_time(unix_s)[11:],
    }
    shared = {"code": code, "side": side, "hemispheres": hemisphere_names(side), "bands": BANDS_HZ}
    return environment.get_template(template).render(shared | values)


def _signed(percent: float | None) -> str:
    if percent is None:
        return "–"
    return f"{round(percent):+}%".replace("-", "−") if round(percent) else "0%"


def _saved(path: Path, text: str, encoding: str = "utf-8") -> Path:
    with saving(path) as file:
        file.write(text.encode(encoding, errors="replace"))
    return path
