"""One self-contained HTML page about an evaluation."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from bci_stream.evaluation import figures
from bci_stream.evaluation.scoring import Evaluation
from bci_stream.store.atomic import saving


class LiveCounts(NamedTuple):
    """What a live session really did. `movements` is None if no device reported."""

    commands: int
    movements: int | None


def render_report(result: Evaluation, live_counts: LiveCounts | None = None) -> str:
    model, trials = result.model, result.trials
    classes = len(model.task.classes)
    decided = any(trial["probabilities"] for trial in trials) and not model.is_self_paced
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters["percent"] = lambda share: f"{share:.1%}"
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(
        model=model,
        live_counts=live_counts,
        summary=result.summary(),
        reasons=Counter(trial["reason"] for trial in trials if trial["reason"]).most_common(10),
        over_time=figures.accuracy_over_time(trials, result.shifts, classes) if trials else None,
        chart=figures.ewma_chart(result.chart, result.shifts) if result.chart else None,
        calibration=figures.calibration(trials, classes) if decided else None,
        maps=figures.scalp_maps(model),
    )


def write_report(result: Evaluation, path: Path, live_counts: LiveCounts | None = None) -> None:
    page = render_report(result, live_counts)
    with saving(path) as file:
        file.write(page.encode(errors="replace"))
