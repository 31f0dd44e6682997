"""Show a model or a result in a notebook, or on Matplotlib axes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_html(
    title: str,
    facts: Mapping[str, object],
    remarks: Sequence[str],
    table: Sequence[Sequence[object]] = (),
) -> str:
    """`table` has a row of headings, and then rows that each begin with one."""
    from bci_stream.evaluation.report import fill_template

    template = Path(__file__).with_name("notebook.html")
    return fill_template(template, title=title, facts=facts, remarks=remarks, table=table)


def new_axes(size: tuple[float, float], count: int = 1) -> "list[Axes]":
    """Axes side by side in a new pyplot figure, which a notebook or `pyplot.show` displays."""
    from matplotlib import pyplot

    _, axes = pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)
    return list(axes[0])
