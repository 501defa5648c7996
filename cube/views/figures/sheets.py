"""A figure of lettered panels with one legend."""

import textwrap
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cube.views.style import plain

#: For print at the width of a two-column page, in inches.
WIDTH = 7.2
_BELOW: Any = "outside lower center"
RC: Any = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 6,
    "ytick.labelsize": 6,
    "text.usetex": False,
    "text.parse_math": True,
}


@dataclass(frozen=True)
class Sheet:
    """A figure, or None if the cube has no data for it."""

    figure: Figure | None
    caption: str = ""
    #: What to build for the figure, or for the part of it that is missing.
    advice: str = ""


def grid(rows: int, columns: int, row_height: float = 1.9) -> tuple[Figure, Any]:
    """A figure and its Axes by (row, column). Few columns keep their size rather than stretch."""
    size = (min(WIDTH, 3.6 * columns), rows * row_height + 0.25)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def letter(ax: Axes, number: int, title: str = "") -> None:
    mark = chr(ord("a") + number % 26) * (number // 26 + 1)
    ax.set_title(plain(textwrap.fill(f"({mark}) {title}", 52)))


def add_legend(figure: Figure) -> Figure:
    """Below the panels, with each label once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = min(len(entries), 4 if figure.get_figwidth() > 4 else 2)
        figure.legend(entries.values(), list(entries), loc=_BELOW, ncols=columns, frameon=False)
    return figure
