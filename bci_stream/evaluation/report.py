"""One self-contained HTML page about an evaluation."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from bci_stream.engine.model import Model
from bci_stream.errors import UserError
from bci_stream.evaluation import figures
from bci_stream.evaluation.scoring import Evaluation
from bci_stream.store.atomic import saving


class LiveCounts(NamedTuple):
    """What a live session really did. `movements` is None if no device reported."""

    commands: int
    movements: int | None


def fill_template(path: Path, **values: Any) -> str:
    """Fill in an HTML template. The values are escaped, so that users' text stays text."""
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters["percent"] = lambda share: f"{share:.1%}"
    return environment.from_string(path.read_text("utf-8")).render(values)


def render_report(result: Evaluation, live_counts: LiveCounts | None = None) -> str:
    model, trials, shifts = result.model, result.trials, result.shifts
    classes = len(model.task.classes)
    over_time = chart = calibration = None
    if trials:
        over_time = _image(figures.WIDE, figures.accuracy_over_time, trials, shifts, classes)
    if result.chart:
        chart = _image(figures.WIDE, figures.ewma_chart, result.chart, shifts)
    if any(trial["probabilities"] for trial in trials) and not model.is_self_paced:
        calibration = _image(figures.SQUARE, figures.calibration, trials, classes)
    return fill_template(
        Path(__file__).with_name("report.html"),
        model=model,
        live_counts=live_counts,
        summary=result.summary(),
        reasons=Counter(trial["reason"] for trial in trials if trial["reason"]).most_common(10),
        over_time=over_time,
        chart=chart,
        calibration=calibration,
        maps=scalp_maps_image(model),
    )


def check_report_path(path: Path) -> None:
    """Refuse to overwrite anything but a page, so that a typo cannot destroy a recording."""
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{path} exists and is not a report. Give --report a new .html file.")


def write_report(result: Evaluation, path: Path, live_counts: LiveCounts | None = None) -> None:
    check_report_path(path)
    page = render_report(result, live_counts)
    with saving(path) as file:
        file.write(page.encode(errors="replace"))


def scalp_maps_image(model: Model) -> str:
    classes = len(model.task.classes)
    figure = Figure(figures.size_of_maps(classes), layout="constrained")
    figures.scalp_maps(list(figure.subplots(1, classes)), model)
    return _as_data_url(figure)


def _image(size: tuple[float, float], draw: Callable[..., None], *values: Any) -> str:
    figure = Figure(size, layout="constrained")
    draw(figure.subplots(), *values)
    return _as_data_url(figure)


def _as_data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a class may be named in any script
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
