"""Curves along one axis: a cut through a phase diagram, and the noiseless runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis.baselines import baseline, has_baseline, has_ensemble_baseline, noiseless
from cube.analysis.metrics import get_measure
from cube.support.arrays import Floats, Mask
from cube.support.errors import InputError
from cube.views import style
from cube.views.axes import Axis, CellAxis, limits_around, round_ticks
from cube.views.marks import Band, Boxes, Detail, Line, Mark, Picture, Points, Segments
from cube.views.pictures.phase_diagrams import (
    COARSE,
    DISCONNECTED,
    NOT_YET,
    STATISTICS,
    UNDEFINED,
    axis_of,
    caption_of,
    label_of,
    stands_without_noise,
)
from cube.views.plotdata.cells import line_of, statistic_of, tabulate
from cube.views.plotdata.selecting import caption, measure_label, plot_title

#: The height of a row of crosses or a bar, and the least gap of two crosses, as shares of an axis.
_ROW = 0.035


@dataclass(frozen=True, eq=False)
class Cut:
    """A statistic along one dimension, with its confidence interval."""

    axis: CellAxis
    values: Floats
    low: Floats
    high: Floats
    #: What the noiseless runs give: 0 for Δ.
    noiseless: Floats
    name: str
    label: str
    title: str
    #: At equal cost: where the noiseless front is too coarse to trust.
    coarse: Mask
    #: The number of trajectories in each cell.
    count: Floats
    #: Where a backbone is disconnected or, for Δ, one that it is held against.
    disconnected: Mask
    #: The members that show their runs at α = 0 under another α.
    without_noise: Mask
    #: In the legend, for `noiseless`.
    reference: str = "noiseless"

    def table(self) -> pd.DataFrame:
        """A row for each computed cell."""
        columns = {self.axis.name: self.axis.labels, self.name: self.values}
        columns |= {"low": self.low, "high": self.high, "count": self.count}
        if self.without_noise.any():
            columns["noiseless"] = self.without_noise
        return pd.DataFrame(columns).assign(disconnected=self.disconnected)[self.count > 0]

    def standalone_picture(self) -> Picture:
        """The picture by itself, with limits around all that it shows."""
        picture = self.picture("95 % interval" * bool(np.isfinite(self.low).any()), style.BLUE)
        limits = limits_around([self.values, self.low, self.high, self.noiseless])
        title = (
            plot_title(self.label, self.title) if np.isfinite(self.values).any() else picture.title
        )
        cut_off = self.axis.values[self.disconnected], self.values[self.disconnected]
        crosses = Points(*cut_off, "white", 10, "square_x", style.BLACK, label=DISCONNECTED)
        y = replace(picture.y, limits=limits)
        return replace(picture.plus(crosses), y=y, title=title, is_series=False)

    def picture(
        self, label: str | None = None, color: str | None = None, confidence: float = 0.95
    ) -> Picture:
        """Without a `color`, each further cut on a plot takes the next."""
        # What has been chosen goes into the legend, since a title is shared with the other cuts.
        label = (self.title or self.label) if label is None else label
        x, y, along = self.axis.values, self.values, self.axis.name
        details = [
            Detail(along, style.SYMBOLS.get(along, along), self.axis.labels),
            Detail(self.name, self.label, y),
            Detail("low", "low", self.low),
            Detail("high", "high", self.high),
        ]
        coarse = x[self.coarse], y[self.coarse]
        line = Line(x, y, color, size=5, label=label, details=details)
        band = Band(x, self.low, self.high, color, label=label)
        marks = [
            # Nothing lies between two names.
            *([replace(line.markers, size=8)] if self.axis.has_names else [line, band]),
            # The band needs two neighbours, so a lone point shows its interval as a bar.
            Segments(x, self.low, x, self.high, color),
            Line(x, self.noiseless, style.GREY, 1.5, "dashed", label=self.reference),
            Points(*coarse, style.BLACK, 13, "triangle", hollow=True, label=COARSE),
        ]
        title = f"{self.label} with its {100 * confidence:g} % interval"
        if not self.name.startswith(("delta", "relative", "mean")):
            title = self.label
        if not np.isfinite(y).any():
            title = UNDEFINED if self.count.any() else NOT_YET
        return Picture(self.axis, Axis(self.name, self.label), marks, title, is_series=True)


def cut_of(
    table: xr.Dataset,
    measure: str,
    statistic: str,
    *,
    along: str,
    fixed_label: float | None,
    log: bool | None = None,
) -> Cut:
    """From what `tabulate` returns. A logarithmic axis leaves out α = 0."""
    table = statistic_of(table.sel(measure=measure), statistic, tuple(STATISTICS))
    if table["planned"].ndim > 1:
        line = line_of(table, along, fixed_label)
    else:
        line = table.isel({along: table["planned"].values}) if table["planned"].any() else table
    axis = axis_of(line, along, log)
    line = line.isel({along: line[along].isin(axis.labels).values})
    values, disconnected = line["value"].values, line["connected"] < 1
    reference = np.asarray(line.get("y0", np.nan) if statistic == "mean" else np.nan)
    if statistic in ("delta", "relative"):
        reference = np.asarray(0.0)
        disconnected = disconnected | ((line["count"] > 0) & ~line["connected0"])
    elif statistic != "mean":
        line = line.assign(below=np.nan * line["value"], reach=np.nan * line["value"])
    return Cut(
        axis,
        values,
        values - line["below"].values,
        values + line["reach"].values,
        np.broadcast_to(reference, values.shape),
        f"{statistic}_{measure}" + "_at_equal_cost" * ("coarse" in line),
        label_of(table, measure, statistic),
        caption_of(line, statistic),
        line["coarse"].values if "coarse" in line else np.zeros(len(values), bool),
        line["count"].values,
        disconnected.values,
        np.broadcast_to(stands_without_noise(line), values.shape),
        "reference" if "pairs" in line else "noiseless",
    )


def settling_picture(times: Mapping[str, Floats], t_end: float, title: str) -> Picture:
    """For each ensemble, by its label, the share of runs that have settled by each time.

    `times` are as from `cube.settling`, where `t_end` means that a run is not seen to settle.
    """
    marks, shares = [], []
    for (label, settled), color in zip(times.items(), (style.BLUE, style.GREEN), strict=False):
        settled = settled[np.isfinite(settled)]
        x = np.unique([0, *settled, t_end])
        known = settled[settled < t_end]
        y = 100 * (known <= x[:, np.newaxis]).sum(axis=1) / (len(settled) or np.nan)
        details = [Detail("time", "t", x), Detail("settled", "settled (%)", y)]
        marks.append(Line(x, y, color, steps=True, label=label, details=details))
        shares.append(y[-1])
    summary = f"{100 - shares[0]:.3g} % not settled by t = {t_end:g}"
    summary = summary if np.isfinite(shares[0]) else "No history is stored here"
    x_axis = Axis("time", style.LABELS["time"], (0, t_end))
    y_axis = Axis("settled", "settled (%)", (-3, 103))
    return Picture(x_axis, y_axis, marks, plot_title(summary, title) if title else summary)


def noiseless_curve(cells: xr.Dataset, measure: str) -> tuple[Floats, Mask]:
    """By I0: the noiseless value or the mean over random starts, and whether a backbone is cut.

    Where all are, the value is NaN: it is no point on the way to 0.
    """
    if not has_baseline(cells):
        raise InputError("the slice lacks the noiseless runs; keep alpha = 0 and trajectory 0")
    r = noiseless(cells, "r")
    values = baseline(cells, measure).where((r > 0).any("trajectory"))
    return values.values, (r == 0).any("trajectory").values


def noiseless_picture(
    cells: Mapping[str, xr.Dataset],
    measure: str,
    axis: CellAxis,
    ranges: Mapping[str, Floats] | None = None,
) -> Picture:
    """A curve for each activation at the values of `axis`, and for random starts its 95 % band.

    Disconnected backbones are crosses in a strip below the scale. Above it, bars span the `ranges`
    of I0 at which some activations are also run with noise.
    """
    looks, first = style.looks_of(cells), next(iter(cells.values()))
    label = measure_label(measure, first)
    curves, bands, crosses = [], [], {}
    for name, (color, shape) in looks.items():
        on_axis = cells[name].isel(I0=np.isin(cells[name]["I0"].values, axis.values))
        I0, (y, disconnected) = on_axis["I0"].values, noiseless_curve(on_axis, measure)
        details = [Detail("I0", "I₀", I0), Detail(measure, label, y)]
        curves.append(Line(I0, y, color, 1.6, size=3.8, shape=shape, label=name, details=details))
        if has_ensemble_baseline(on_axis):
            reach = (
                tabulate(on_axis.sel(alpha=[0]))["mean_reach"].sel(measure=measure, alpha=0).values
            )
            least = 0 if get_measure(measure).nonnegative else -np.inf
            bands.append(
                Band(I0, (y - reach).clip(min=least), y + reach, color, name=f"{name} band")
            )
        if disconnected.any():
            crosses[name] = _without_crowding(I0[disconnected], axis)

    ends_of_bands = [end for band in bands for end in (band.low, band.high)]
    low, high = limits_around(np.concatenate([*(curve.y for curve in curves), *ends_of_bands]))
    row = _ROW * (high - low)
    marks: list[Mark] = [*bands, *curves]
    bottom = low - row * (len(crosses) + 0.5) if crosses else low
    if crosses:
        marks.append(Boxes.one(axis.limits, (bottom, low), "#EBEBEB", name="strip"))
    for number, (name, I0) in enumerate(crosses.items()):
        y = np.full(len(I0), bottom + row * (number + 0.75))
        marks.append(Points(I0, y, looks[name][0], 5.5, "x", label=DISCONNECTED, name=f"{name} ×"))
    top = high + row * len(ranges or ())
    for number, (name, I0) in enumerate((ranges or {}).items()):
        ends, y = np.array([I0.min(), I0.max()]), np.full(2, top - row * (number + 0.8))
        text = "I₀ also run with noise"
        marks.append(Line(ends, y, looks[name][0], 5.5, opacity=0.45, label=text, name=name))

    title = ", ".join(
        filter(
            None,
            ["noiseless, mean over random starts" if bands else "noiseless", shared_caption(cells)],
        )
    )
    if not any(part["r"].notnull().any() for part in cells.values()):
        title = f"{NOT_YET}: {title}"
    # The strip and the bars are off the scale, so they get no ticks.
    ticks = round_ticks((low, high), most=8)
    y_axis = Axis(measure, label, (bottom, top), ticks=ticks, any_ticks=not crosses)
    return Picture(axis, y_axis, marks, title)


def shared_caption(cells: Mapping[str, xr.Dataset]) -> str:
    """What has been chosen for all activations."""
    return caption(next(iter(cells.values())).drop_vars("activation"))


def _without_crowding(I0: Floats, axis: CellAxis) -> Floats:
    """Without those that would run into the one before, and turn crosses into a bar."""
    places = axis.place(I0) / np.ptp(axis.place(axis.limits)) / _ROW
    kept: list[int] = []
    for index, place in enumerate(places):
        if not kept or place - places[kept[-1]] >= 1:
            kept.append(index)
    return I0[kept]
