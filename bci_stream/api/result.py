"""An evaluation, as a Python user holds it."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from bci_stream.api.display import as_html, new_axes
from bci_stream.api.inputs import FilePath, as_path
from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.evaluation.scoring import Evaluation
from bci_stream.events import Decision, Shift, Value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Row(Value):
    def __getitem__(self, field: str) -> Any:
        """Read a field as from the command line's JSON."""
        return vars(self)[field]


class ScoredTrial(_Row, Decision):
    """A `Decision` with its true class. Its fields are those of a trial in `evaluate --json`.

    Its `onset` is in seconds from the start of its recording. `trial.label` and `trial["label"]`
    are the same.
    """

    truth: str | None
    """The class that was cued."""
    file: int
    """Which recording it is from, counted from 0."""


class ScoredCommand(_Row):
    """A command that would have been sent, had the service been armed throughout."""

    action: str
    """The class."""
    file: int
    """Which recording it is from, counted from 0."""
    onset: float
    """Seconds from the start of that recording to the end of the decision's window."""


class Result:
    """What `evaluate` found. In a notebook it shows itself as a table.

    Each plot is drawn on the Matplotlib axes `ax`, or else in a new figure, and returns its axes.

    Attributes
    ----------
    accuracy : float
        The share of trials decided as cued, from 0 to 1. A trial without a decision counts as an
        error. It is NaN if a self-paced model met no cue.
    kappa : float
        Cohen's kappa: 0 for guessing, and 1 if every trial is right.
    classes : tuple of str
        The classes' names.
    confusion : ndarray
        Counts (classes, classes + 1). Rows are cues and columns are decisions. The last column
        counts the withheld trials.
    trials : list of ScoredTrial
        One for each cue.
    windows : list of ScoredTrial
        For a self-paced model, one for each sliding window.
    commands : list of ScoredCommand
        What a device would have been told.
    shifts : list
        Each warning, confirmed shift and retraining, with its `stage` and `trial`.
    notes : list of str
        What was assumed about the recordings, and any doubt about the result.

    Examples
    --------
    >>> import bci_stream
    >>> model = bci_stream.train(bci_stream.simulate(30), ["left", "right"], preset="csp")
    >>> result = bci_stream.evaluate(model, bci_stream.simulate(10, run=2))
    >>> first = result.trials[0]
    >>> first.onset, first.label == first.truth, result.confusion.shape
    (2.0, True, (2, 3))
    """

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._summary = summary = evaluation.summary()
        self.accuracy: float = np.nan if summary["accuracy"] is None else summary["accuracy"]
        self.kappa: float = np.nan if summary["kappa"] is None else summary["kappa"]
        self.classes: tuple[str, ...] = evaluation.model.task.classes
        self.confusion: Array = np.array(summary["confusion"])
        self.trials = [ScoredTrial(**row, cue=row["truth"]) for row in evaluation.trials]
        self.windows = [ScoredTrial(**row, cue=row["truth"]) for row in evaluation.windows]
        self.commands = [ScoredCommand(**row) for row in evaluation.commands]
        self.shifts: list[Shift] = list(evaluation.shifts)
        self.notes: list[str] = list(evaluation.notes)

    def summary(self) -> dict[str, Any]:
        """What `bci-stream evaluate --json` prints. Its `trials` suit `pandas.DataFrame`."""
        return deepcopy(self._summary)

    def save_report(self, path: FilePath) -> None:
        """Write the report as one self-contained HTML page."""
        from bci_stream.evaluation.report import write_report

        write_report(self._evaluation, as_path(path))

    def plot_accuracy(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the accuracy of the last 20 trials against the trial's number, with any shifts."""
        from bci_stream.evaluation import figures

        if not self.trials:
            raise UserError("These recordings have no cues, so there is no accuracy to plot.")
        ax = ax or new_axes(figures.WIDE)[0]
        figures.accuracy_over_time(ax, self._evaluation.trials, self.shifts, len(self.classes))
        return ax

    def plot_shifts(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the shift detector's chart, with its limits, warnings and confirmed shifts."""
        from bci_stream.evaluation import figures

        if not self._evaluation.chart:
            raise UserError("No shift detector ran. Use a preset that has one, and let it adapt.")
        ax = ax or new_axes(figures.WIDE)[0]
        figures.ewma_chart(ax, self._evaluation.chart, self.shifts)
        return ax

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the accuracy against the decisions' confidence. Ideally the two are equal."""
        from bci_stream.evaluation import figures

        if self._evaluation.model.is_self_paced or not any(t.label for t in self.trials):
            raise UserError("No cued trial was decided, so there is no confidence to plot.")
        ax = ax or new_axes(figures.SQUARE)[0]
        figures.calibration(ax, self._evaluation.trials, len(self.classes))
        return ax

    def __repr__(self) -> str:
        withheld = self._summary["withheld"]
        return f"<Result: {self.accuracy:.1%} of {len(self.trials)} trials; {withheld} withheld>"

    def _repr_html_(self) -> str:
        summary, facts = self._summary, dict[str, object]()
        if self.trials:
            low, high = summary["accuracy_interval"]
            facts["Accuracy"] = f"{self.accuracy:.1%} (95% interval {low:.1%} to {high:.1%})"
            facts["Kappa"] = f"{self.kappa:.2f}"
        facts["Trials"] = f"{len(self.trials)}, of which {summary['withheld']} withheld"
        facts["Commands, if armed"] = len(self.commands)
        if paced := summary.get("self_paced"):
            facts["False commands a minute"] = f"{paced['false_per_min']:.2f}"
        facts["Confirmed shifts"] = sum(shift.stage == "confirmed" for shift in self.shifts)
        rows = [(name, *row) for name, row in zip(self.classes, self.confusion, strict=True)]
        table = [("Cue / decision", *self.classes, "withheld"), *rows]
        return as_html("bci-stream result", facts, [f"Note: {n}" for n in self.notes], table)
