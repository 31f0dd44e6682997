"""Plots of a sitting and of a course, as images for a page. They can be read in black and white."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bci_stream.arrays import Array
from bci_stream.therapy.reports.desynchronisation import BANDS_HZ
from bci_stream.therapy.reports.progress import SittingRow, hemisphere_names
from bci_stream.therapy.reports.summary import ScoredTrial

_BLUE, _ORANGE, _GREY = "#0b5cad", "#b85c00", "#6b7683"
_HEMISPHERE_STYLES = {"left": ("o-", _BLUE), "right": ("s--", _ORANGE)}


def course_plots(sittings: Sequence[SittingRow], side: str) -> dict[str, str]:
    """The progress plots, by title. A sitting's missing value leaves a gap in the plot."""
    plots = {
        "Movements completed": _movements(sittings),
        "Accuracy, with its 95% interval": _accuracy(sittings),
        "Time to command": _time_to_command(sittings),
    }
    for band, (low, high) in BANDS_HZ.items():
        title = f"{band.title()} desynchronisation, {low:g}–{high:g} Hz"
        plots[title] = _desynchronisation(sittings, side, band)
    return plots


def trials_plot(trials: Sequence[ScoredTrial]) -> str:
    axes = _axes("Trial", "", len(trials), (9, 1.9))
    outcomes = np.array([2 if t.label == t.cue else 1 if t.label else 0 for t in trials])
    commanded = np.array([trial.commanded for trial in trials])
    numbers = np.arange(1, len(trials) + 1)
    for own, label, face in ((commanded, "Command sent", _BLUE), (~commanded, "None sent", "none")):
        axes.plot(numbers[own], outcomes[own], "o", color=_BLUE, markerfacecolor=face, label=label)
    axes.set_yticks(range(3), ["Withheld", "Wrong", "Correct"])
    axes.set_ylim(-0.5, 2.5)
    return _image(axes)


def _movements(sittings: Sequence[SittingRow]) -> str:
    axes, numbers = _by_sitting(sittings, "Count")
    moved = [sitting.summary.movements for sitting in sittings]
    completed = _values([own.total if own else None for own in moved])
    sent = [sum(sitting.summary.commands.values()) for sitting in sittings]
    axes.bar(numbers, np.nan_to_num(completed), 0.6, color=_BLUE, label="Completed")
    axes.plot(numbers, sent, "D", color=_ORANGE, markersize=4, clip_on=False, label="Commands sent")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_ylim(0, 1.1 * max(1, *sent, *np.nan_to_num(completed)))
    return _image(axes)


def _accuracy(sittings: Sequence[SittingRow]) -> str:
    axes, numbers = _by_sitting(sittings, "Trials decided as cued (%)")
    accuracy = 100 * _values([sitting.summary.accuracy for sitting in sittings])
    ends = 100 * np.array([sitting.summary.interval or (np.nan, np.nan) for sitting in sittings])
    axes.vlines(numbers, ends[:, 0], ends[:, 1], color=_BLUE, alpha=0.35, linewidth=4)
    axes.plot(numbers, accuracy, "o-", color=_BLUE, markersize=5)
    axes.set_ylim(-3, 103)
    return _image(axes, accuracy)


def _time_to_command(sittings: Sequence[SittingRow]) -> str:
    axes, numbers = _by_sitting(sittings, "Median, from the cue (s)")
    times_s = _values([sitting.summary.time_to_command_s for sitting in sittings])
    axes.plot(numbers, times_s, "o-", color=_BLUE, markersize=5)
    axes.set_ylim(0, 1.1 * max(3.5, *np.nan_to_num(times_s)))
    return _image(axes, times_s)


def _desynchronisation(sittings: Sequence[SittingRow], side: str, band: str) -> str:
    axes, numbers = _by_sitting(sittings, "Change in power (%)")
    found = [sitting.summary.attempted(sitting.side)[1].percent for sitting in sittings]
    axes.axhline(0, color=_GREY, linewidth=0.8)
    drawn = []
    for hemisphere, name in hemisphere_names(side).items():
        drawn.append(_values([own.get(hemisphere, {}).get(band) for own in found]))
        style, colour = _HEMISPHERE_STYLES[hemisphere]
        axes.plot(
            numbers,
            drawn[-1],
            style,
            color=colour,
            markersize=5,
            label=name.replace(" hemisphere", ""),
        )
    changes = np.nan_to_num(drawn)
    axes.set_ylim(min(-50, changes.min() - 5), max(20, changes.max() + 5))
    return _image(axes, np.array(drawn))


def _values(values: Sequence[float | None]) -> Array:
    return np.array(values, float)


def _by_sitting(sittings: Sequence[SittingRow], up: str) -> tuple[Axes, list[int]]:
    return _axes("Sitting", up, sittings[-1].number, (4.6, 2.6)), [each.number for each in sittings]


def _axes(across: str, up: str, count: int, size: tuple[float, float]) -> Axes:
    axes = Figure(size, layout="constrained").subplots()
    axes.set(xlabel=across, ylabel=up, xlim=(0.4, count + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _image(axes: Axes, values: Array | None = None) -> str:
    if values is not None and np.isnan(values).all():
        axes.text(0.5, 0.5, "Not measured yet", color=_GREY, ha="center", transform=axes.transAxes)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=2, frameon=False)
    buffer = io.BytesIO()
    # Without a salt the ids are random, and a report made again would differ.
    with rc_context({"svg.hashsalt": "bci-stream"}):
        assert isinstance(axes.figure, Figure)
        axes.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
