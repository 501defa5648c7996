"""A claim's figure: its curves, or else its checks' intervals."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from cube.claims.verdicts import MARGIN, Check, Claim, Panel
from cube.views.figures.sheets import WIDTH, add_legend, grid, letter
from cube.views.plotdata.looks import looks_of
from cube.views.style import BLACK, BLANK, BLUE, GREY, plain

_MOST_PANELS = 24


def draw(claim: Claim) -> Figure | None:
    """None where there is nothing to show."""
    if panels := [panel for panel in claim.panels if len(panel.points)]:
        return _curves(panels[:_MOST_PANELS])
    checks = [check for check in claim.checks if np.isfinite(check.effect.low)]
    return _intervals(checks) if checks and not claim.panels else None


def _curves(panels: list[Panel]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    figure, axes = grid(-(-len(panels) // columns), columns, 2.4)
    names = list(dict.fromkeys(name for panel in panels for name in panel.points["curve"]))
    for number, (ax, panel) in enumerate(zip(axes.flat, panels, strict=False)):
        points = panel.points.sort_values("x")
        for name, (color, marker) in looks_of(names).items():
            if len(part := points[points["curve"] == name]):
                bars = (
                    [part["y"] - part["low"], part["high"] - part["y"]] if "low" in part else None
                )
                style = {"color": color, "marker": marker}
                ax.errorbar(part["x"], part["y"], bars, label=plain(name), lw=0.8, ms=2.2, **style)
        if panel.quoted:
            ax.plot(*panel.quoted, "o", ms=8, mfc="none", mec=BLACK, zorder=3, label="quoted cell")
        if "low" in points:
            ax.axhline(0, color=GREY, lw=0.6, zorder=0)
        else:
            ax.set_ylim(0, np.nan_to_num(1.08 * points["y"].max()) or 1)
        if points["x"].max() > 20 * points["x"].min():
            ax.set_xscale("log")
            ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set(xlabel=panel.x, ylabel=panel.y)
        letter(ax, number, panel.title)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    return add_legend(figure)


def _intervals(checks: list[Check]) -> Figure:
    figure = Figure(figsize=(WIDTH, 0.7 + 0.17 * len(checks)), layout="constrained")
    ax, rows = figure.subplots(), np.arange(len(checks))
    value, low, high = (
        100 * np.array([(c.effect.value, c.effect.low, c.effect.high) for c in checks]).T
    )
    ax.axvspan(-100 * MARGIN, 100 * MARGIN, color=BLANK, lw=0)
    ax.errorbar(value, rows, xerr=[value - low, high - value], fmt="o", color=BLUE, ms=3, lw=1)
    ax.set_yticks(rows, [plain(check.label) for check in checks])
    ax.set(xlabel="difference (%), with the band that counts as none", ylim=(len(rows) - 0.4, -0.6))
    return figure
