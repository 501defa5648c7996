"""The maps of designs, and their measures against their cost."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cube.network.dataset import from_dataset
from cube.search.outcome import Outcome
from cube.views import style
from cube.views.design import wording
from cube.views.figures.panels import draw_network
from cube.views.figures.sheets import WIDTH
from cube.views.plotdata.drawings import backbone_drawing
from cube.views.plotdata.fronts import pareto_front

#: The plane of cost ends this far beyond the dearest design. Runs can cost ten times as much.
_MARGIN = 1.35


def maps(designs: Sequence[xr.Dataset], titles: Sequence[str]) -> Figure:
    """One design with the terminals' names, or several small ones without."""
    columns = min(len(designs), 3)
    rows, side = math.ceil(len(designs) / columns), 4.2 if len(designs) == 1 else WIDTH / 3
    figure = Figure(figsize=(columns * side, rows * (side + 0.25)), layout="constrained")
    for place, (one, title) in enumerate(zip(designs, titles, strict=True), 1):
        ax = figure.add_subplot(rows, columns, place)
        measures = {name: one[name].item() for name in ("r", "sigma", "c")}
        drawing = backbone_drawing(from_dataset(one), one["backbone"].values, title, measures)
        draw_network(ax, drawing, 5.5 if len(designs) == 1 else 0)
        ax.set_title(style.plain(textwrap.shorten(title, int(17 * side), placeholder="…")))
        ax.xaxis.label.set_fontsize(7 if len(designs) == 1 else 5.5)
    return figure


def front(outcome: Outcome) -> Figure:
    """r against c, and beside it the measure that was maximised, if that is another."""
    measures = list(dict.fromkeys([outcome.designs.attrs["measure"], "r"]))
    figure = Figure(figsize=(WIDTH if len(measures) > 1 else 5.6, 4.2), layout="constrained")
    for ax, measure in zip(
        figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
    ):
        _draw_front(ax, outcome, measure)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_front(ax: Axes, outcome: Outcome, measure: str) -> None:
    designs, baselines, names = outcome.designs, outcome.baselines, wording.titles(outcome)
    dearest = max(designs["c"].max().item(), baselines["c"].max().item())
    runs = outcome.runs[outcome.runs["c"] <= _MARGIN * dearest]
    noisy, quiet = runs[runs["alpha"] > 0], runs[runs["alpha"] == 0].sort_values("c")
    if len(noisy):
        ax.plot(noisy["c"], noisy[measure], ".", ms=3, color=style.SKY, label="noisy runs")
    if len(quiet):
        ax.plot(
            quiet["c"], quiet[measure], "D", ms=2, color=style.VERMILION, label="noiseless runs"
        )
        best = quiet[pareto_front(quiet["c"].to_numpy(), quiet[measure].to_numpy())]
        ax.plot(best["c"], best[measure], lw=0.6, color=style.VERMILION, label="noiseless front")
    greedy = [name for name in baselines["design"].values if wording.is_greedy(outcome, name)]
    points = baselines.sel(design=greedy)
    ax.plot(points["c"], points[measure], "x", ms=5, color=style.GREEN, label="greedy design")
    looks = zip(
        itertools.cycle("v^sphP<>"), itertools.cycle([style.BLUE, style.PURPLE, style.ORANGE])
    )
    for name in (each for each in baselines["design"].values if each not in greedy):
        one, (marker, color) = baselines.sel(design=name), next(looks)
        label = style.plain(textwrap.shorten(names[name], 36, placeholder="…"))
        ax.plot(one["c"], one[measure], marker, ms=6, mfc="none", color=color, label=label)
    ax.plot(designs["c"], designs[measure], "*", ms=7, color="black", label="best found")
    # A budget far beyond the whole graph's cost would squeeze all else into a corner.
    for number, budget in enumerate(b for b in designs["budget"].values if b <= _MARGIN * dearest):
        ax.axvline(
            budget, lw=0.8, ls="--", color=style.GREY, zorder=0, label="_" * number + "budget"
        )
    unit = designs.attrs.get("length_unit")
    ax.set(xlabel=style.LABELS["c"] + f" ({style.plain(unit)})" * bool(unit))
    ax.set(ylabel=style.LABELS[measure])
