"""Draw the report's figures on Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator
from scipy.linalg import eigh

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import shrink
from bci_stream.engine.model import Model
from bci_stream.errors import printable
from bci_stream.evaluation.metrics import reliability
from bci_stream.events import ChartPoint, Shift
from bci_stream.sources.electrodes import flat_positions

_BLUE, _ORANGE, _GREY = "#0b5cad", "#b85c00", "#6b7683"
_RUNNING_TRIALS = 20
Trials = Sequence[dict[str, Any]]
# Sizes of figures, in inches.
WIDE, SQUARE = (9.0, 2.9), (4.2, 3.4)


def size_of_maps(classes: int) -> tuple[float, float]:
    return 2.9 * classes + 0.8, 2.9


def patterns(model: Model) -> Array:
    """(classes, channels): for each class, the CSP pattern with the strongest ERD."""
    classes = shrink(model.class_covariances[:, 0], 1e-3)
    total = classes.mean(axis=0)
    found = np.stack([total @ eigh(own, total)[1][:, 0] for own in classes])
    peaks = np.take_along_axis(found, np.abs(found).argmax(axis=1)[:, None], axis=1)
    scaled: Array = found / peaks
    return scaled


def scalp_maps(panels: Sequence[Axes], model: Model) -> None:
    """Draw each class's pattern on one of the `panels`."""
    names, classes = model.montage.names, model.task.classes
    places = flat_positions(names)
    known = [c for c, place in enumerate(places) if place]
    points = np.array([places[c] for c in known])
    for axes, name, pattern in zip(panels, classes, patterns(model), strict=True):
        axes.set_title(printable(name), parse_math=False)
        # Too few electrode positions are known for a scalp map, so draw a bar for each channel.
        if len(known) < max(2, len(names) / 2):
            axes.bar(range(1, len(names) + 1), pattern, color=_BLUE)
            axes.set(xlabel="Channel", ylim=(-1.05, 1.05))
        else:
            image = _head(axes, points, pattern[known], [names[c] for c in known])
            if name == classes[-1]:
                axes.figure.colorbar(image, ax=axes, shrink=0.7, ticks=[-1, 0, 1])


def accuracy_over_time(axes: Axes, trials: Trials, shifts: Sequence[Shift], classes: int) -> None:
    _label(axes, "Trial", f"Accuracy of the last {_RUNNING_TRIALS} (%)")
    right = np.array([trial["label"] == trial["truth"] for trial in trials])
    numbers = [trial["trial"] for trial in trials]
    running = [
        100 * right[max(0, i + 1 - _RUNNING_TRIALS) : i + 1].mean() for i in range(len(right))
    ]
    axes.plot(numbers, running, color=_BLUE, label="Accuracy")
    axes.axhline(100 / classes, color=_GREY, linestyle=":", label="Guessing")
    if withheld := [trial["trial"] for trial in trials if trial["label"] is None]:
        axes.plot(withheld, [3] * len(withheld), "x", color=_GREY, label="Withheld")
    axes.set_ylim(0, 103)
    _add_shifts(axes, shifts)


def ewma_chart(axes: Axes, points: Sequence[ChartPoint], shifts: Sequence[Shift]) -> None:
    _label(axes, "Trial", "Charted value")
    rows = [(point.trial, point.value, point.expected, point.margin) for point in points]
    trial, value, expected, margin = np.array(rows).T
    axes.fill_between(trial, expected - margin, expected + margin, color="#dbe8f6", label="Limits")
    axes.plot(trial, expected, color=_BLUE, label="EWMA")
    axes.plot(trial, value, ".", color=_GREY, markersize=4, label="Trial")
    if warned := [(shift.trial, shift.value) for shift in shifts if shift.stage == "warning"]:
        axes.plot(*zip(*warned, strict=True), "^", color=_ORANGE, label="Warning")
    _add_shifts(axes, shifts)


def calibration(axes: Axes, trials: Trials, classes: int) -> None:
    _label(axes, "Confidence (%)", "Accuracy (%)")
    count, confidence, accuracy = reliability(trials).T
    axes.plot([100 / classes, 100], [100 / classes, 100], ":", color=_GREY)
    axes.plot(100 * confidence, 100 * accuracy, "o-", color=_BLUE)
    for n, x, y in zip(count, confidence, accuracy, strict=True):
        axes.annotate(
            f"{n:.0f}", (100 * x, 100 * y), (0, -14), textcoords="offset points", ha="center"
        )
    axes.set_ylim(-8, 104)


def _head(axes: Axes, points: Array, values: Array, names: list[str]) -> Any:
    radius = max(1.0, float(np.linalg.norm(points, axis=1).max()))
    grid = np.linspace(-radius, radius, 80)
    x, y = np.meshgrid(grid, grid)
    field = RBFInterpolator(
        points, values, kernel="gaussian", epsilon=2.5, degree=-1, smoothing=0.01
    )
    surface = field(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    extent = (-radius, radius, -radius, radius)
    image = axes.imshow(
        surface,
        "RdBu_r",
        vmin=-1.5,
        vmax=1.5,
        extent=extent,
        origin="lower",
        interpolation="bilinear",
    )
    outline = Circle((0, 0), radius, fill=False, color=_GREY)
    axes.add_patch(outline)
    image.set_clip_path(outline)
    axes.plot(np.array([-0.12, 0, 0.12]), radius * np.array([0.993, 1.12, 0.993]), color=_GREY)
    axes.plot(*points.T, ".", color="black", markersize=2)
    for name, place in zip(names, points, strict=True) if len(names) <= 24 else ():
        axes.annotate(
            printable(name),
            place,
            (0, 3),
            textcoords="offset points",
            ha="center",
            fontsize=7,
            parse_math=False,
        )
    axes.set(xlim=(-1.05 * radius, 1.05 * radius), ylim=(-1.05 * radius, 1.15 * radius))
    axes.set_axis_off()
    return image


def _label(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)


def _add_shifts(axes: Axes, shifts: Sequence[Shift]) -> None:
    for stage, style, title in (("confirmed", "-", "Shift"), ("retrained", "--", "Retrained")):
        for i, shift in enumerate(shift for shift in shifts if shift.stage == stage):
            axes.axvline(shift.trial, color=_ORANGE, linestyle=style, label=None if i else title)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
