"""The maps of designs, and their measures against their cost."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cube.analysis.metrics import MEASURES, get_measure
from cube.designs.outcome import Outcome
from cube.network.dataset import from_dataset
from cube.support.arrays import Floats
from cube.views import style
from cube.views.axes import Axis
from cube.views.design import wording
from cube.views.marks import Line, Mark, Picture, Points, Rule
from cube.views.pictures.fronts import pareto_front
from cube.views.pictures.networks import backbone_drawing
from cube.views.plotdata.selecting import measure_label
from cube.views.render.matplotlib import draw, plain
from cube.views.sheets import WIDTH, add_legend

#: The plane of cost ends this far beyond the dearest design. Runs can cost ten times as much.
_MARGIN = 1.35
_SHAPES: tuple[style.Shape, ...] = ("inverted_triangle", "triangle", "square", "hex", "plus")


def maps(designs: Sequence[xr.Dataset], titles: Sequence[str]) -> Figure:
    """One design with the terminals' names, or several small ones without."""
    columns, alone = min(len(designs), 3), len(designs) == 1
    rows, side = math.ceil(len(designs) / columns), 4.2 if alone else WIDTH / 3
    figure = Figure(figsize=(columns * side, rows * (side + 0.25)), layout="constrained")
    for place, (design, title) in enumerate(zip(designs, titles, strict=True), 1):
        ax = figure.add_subplot(rows, columns, place)
        measures = {name: design[name].item() for name in MEASURES}
        existing = design["existing"].values if "existing" in design else None
        mask = design["backbone"].values
        drawing = backbone_drawing(
            from_dataset(design), mask, title, measures=measures, existing=existing
        )
        draw(ax, drawing.picture(names=alone))
        ax.set_title(plain(textwrap.shorten(title, int(17 * side), placeholder="…")))
        ax.xaxis.label.set_fontsize(7 if alone else 5.5)
    return add_legend(figure, 4) if "existing" in designs[0] else figure


def front(outcome: Outcome) -> Figure:
    """r against c, and beside it the measure that was maximised, if that is another."""
    measures = list(dict.fromkeys([outcome.designs.attrs["measure"], "r"]))
    figure = Figure(figsize=(WIDTH if len(measures) > 1 else 5.6, 4.2), layout="constrained")
    for place, measure in enumerate(measures, 1):
        draw(figure.add_subplot(1, len(measures), place), _front(outcome, measure))
    return add_legend(figure, 3)


def _front(outcome: Outcome, measure: str) -> Picture:
    def cost_and_value(rows: Any) -> tuple[Floats, Floats]:
        return np.array(rows["c"], float).ravel(), np.array(rows[measure], float).ravel()

    designs, baselines, names = outcome.designs, outcome.baselines, wording.titles(outcome)
    dearest = max(designs["c"].max().item(), baselines["c"].max().item())
    runs = outcome.runs[outcome.runs["c"] <= _MARGIN * dearest]
    noisy, quiet = runs[runs["alpha"] > 0], runs[runs["alpha"] == 0].sort_values("c")
    greedy = [name for name in baselines["design"].values if wording.is_greedy(outcome, name)]
    # A budget far beyond the whole graph's cost would squeeze all else into a corner.
    limits = designs["budget"].values + wording.kept_length(designs)
    shown = limits <= _MARGIN * dearest
    marks: list[Mark] = [
        Rule("x", limits[shown].tolist(), style.GREY, 1.5, "dashed", label="budget"),
        Points(*cost_and_value(noisy), style.SKY, 4.5, label="noisy runs"),
        Points(*cost_and_value(quiet), style.VERMILION, 7.5, "diamond", label="noiseless runs"),
        Line(
            *cost_and_value(quiet[pareto_front(*cost_and_value(quiet))]),
            style.VERMILION,
            1,
            label="noiseless front",
        ),
        Points(
            *cost_and_value(baselines.sel(design=greedy)),
            style.GREEN,
            10,
            "x",
            label="greedy design",
        ),
    ]
    others = [name for name in baselines["design"].values if name not in greedy]
    colors = itertools.cycle([style.BLUE, style.PURPLE, style.ORANGE])
    for name, color, shape in zip(others, colors, itertools.cycle(_SHAPES)):
        label = textwrap.shorten(names[name], 36, placeholder="…")
        c, y = cost_and_value(baselines.sel(design=name))
        marks.append(Points(c, y, color, 11, shape, hollow=True, label=label))
    if measure == designs.attrs["measure"]:
        bounds = limits[shown], designs["bound"].values[shown]
        marks.append(Points(*bounds, style.BLACK, 11, "circle", hollow=True, label="bound"))
    marks.append(Points(*cost_and_value(designs), style.BLACK, 17, "star", label="best found"))
    along = Axis("c", measure_label("c", designs))
    return Picture(along, Axis(measure, get_measure(measure).long_name), marks)
