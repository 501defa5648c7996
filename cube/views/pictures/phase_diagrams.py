"""A phase diagram: one statistic over two dimensions, as a rule I0 and α."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cube.analysis.ensembles import AT_EQUAL_COST
from cube.analysis.metrics import get_measure
from cube.support.arrays import Floats, Mask
from cube.support.errors import InputError
from cube.views.axes import CellAxis
from cube.views.marks import WIDTH, ColorScale, Detail, Line, Mesh, Picture, Points
from cube.views.plotdata.cells import statistic_of
from cube.views.plotdata.maps import table_over
from cube.views.plotdata.selecting import caption, plot_title, unit_label
from cube.views.style import BLACK, BLANK, DIVERGING, SEQUENTIAL, SYMBOLS

#: Each statistic's label, around the symbol of a measure.
STATISTICS = {
    "delta": "Δ{0}",
    "relative": "Δ{0} / {0}₀ (%)",
    "mean": "mean ⟨{0}⟩",
    "std": "standard deviation of {0}",
    "connected": "connected share",
}
NOT_SIGNIFICANT, DISCONNECTED, ZERO = "not significant", "disconnected backbones", "Δ = 0"
COARSE, OUTSIDE = "coarse front", "outside the front"
AXES = "I0", "alpha"
NOT_YET, UNDEFINED = "nothing is computed here yet", "not defined for these cells"


#: With more cells than this along a side, outlined marks would run into each other.
_FINE = 24
#: A thin cross must show on the darkest blue, on red and on white.
_ON_ANY_COLOR = "#00B45A"


@dataclass(frozen=True, eq=False)
class Plane:
    """Arrays are (y, x), and NaN where nothing is computed."""

    x: CellAxis
    y: CellAxis
    values: Floats
    count: Floats
    not_significant: Mask
    disconnected: Mask
    measure: str
    statistic: str
    label: str
    title: str
    #: At equal cost: the cells that the noiseless front covers badly, or not at all.
    weak_front: dict[str, Mask] = field(default_factory=dict)
    #: The `low` and `high` ends of the confidence interval, where the statistic has one.
    interval: dict[str, Floats] = field(default_factory=dict)
    #: The cells of members without noise, where there are any under an α above 0.
    noiseless: Mask | None = None

    @property
    def name(self) -> str:
        return f"{self.statistic}_{self.measure}" + "_at_equal_cost" * bool(self.weak_front)

    @property
    def diverging(self) -> bool:
        return self.statistic in ("delta", "relative")

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of the colour scale. Those of Δ are symmetric about 0.

        Disconnected backbones make a Δ or a spread so large that it would leave all others pale, so
        the connected cells set the scale where they can.
        """
        seen = self.values[np.isfinite(self.values)]
        whole = self.values[np.isfinite(self.values) & ~self.disconnected]
        seen = whole if self.statistic != "connected" and whole.any() else seen
        top = float(np.abs(seen).max(initial=0)) or 1.0
        if self.diverging:
            return -top, top
        if self.statistic == "mean" and len(seen) and np.ptp(seen) > 1e-9 * top:
            return float(seen.min()), float(seen.max())
        if seen.min(initial=0) < 0:
            return -top, 0.0
        return 0.0, 1.0 if self.statistic == "connected" else top

    @property
    def note(self) -> str:
        """Why the whole picture is blank, if it is."""
        if np.isfinite(self.values).any():
            return ""
        return UNDEFINED if self.count.any() else NOT_YET

    def fixed_limits(self, clim: Any) -> tuple[float, float]:
        """The two ends that a user gives, or those that follow from the upper one."""
        ends = np.ravel(clim)
        if ends.dtype.kind in "iuf" and len(ends) == 1:
            ends = np.array([-ends[0] if self.diverging else 0, ends[0]])
        is_pair = ends.dtype.kind in "iuf" and len(ends) == 2 and np.isfinite(ends).all()
        if not (is_pair and ends[0] < ends[1]):
            raise InputError("a colour scale takes one number above 0, or two in ascending order")
        return float(ends[0]), float(ends[1])

    def table(self) -> pd.DataFrame:
        """A row for each computed cell."""
        x, y = np.meshgrid(self.x.labels, self.y.labels)
        columns: dict[str, Any] = {
            self.x.name: x,
            self.y.name: y,
            self.name: self.values,
            **self.interval,
        }
        columns |= {"count": self.count, "disconnected": self.disconnected}
        if self.noiseless is not None:
            columns["noiseless"] = self.noiseless
        if self.diverging:
            columns["not_significant"] = self.not_significant
        columns |= {kind.replace(" ", "_"): cells for kind, cells in self.weak_front.items()}
        return pd.DataFrame({key: values[self.count > 0] for key, values in columns.items()})

    def picture(self, clim: Any = None) -> Picture:
        limits = self.limits if clim is None else self.fixed_limits(clim)
        palette = DIVERGING if self.diverging else SEQUENTIAL
        colors = ColorScale(self.name, self.label, self.values, palette, limits)
        centres = np.meshgrid(self.x.labels, self.y.labels)
        details = [Detail(self.name, self.label, self.values)]
        details += [
            Detail(f"cell_{axis.name}", SYMBOLS.get(axis.name, axis.name), labels)
            for axis, labels in zip((self.x, self.y), centres, strict=True)
        ]
        details.append(Detail("count", "trajectories", self.count))
        marks = [
            Mesh(self.x.edges, self.y.edges, colors, name="cells", details=details),
            Line(*self.zero_contour(), BLACK, 1.3, label=ZERO),
            *self._warnings(),
        ]
        title = plot_title(self.note or self.label, self.title)
        return Picture(self.x, self.y, marks, title, note=self.note, background=BLANK)

    def _warnings(self) -> list[Points]:
        """The marks on cells whose colour may mislead. Two in one cell stand side by side."""
        cell, both = WIDTH / max(self.values.shape), self.not_significant & self.disconnected
        size = min(8, 0.4 * cell)
        #: The colour, size, shape and outline.
        looks: dict[str, tuple[Any, ...]] = {
            NOT_SIGNIFICANT: ("white", 0.8 * size, "circle", BLACK),
            DISCONNECTED: ("white", 1.3 * size, "square_x", BLACK),
            COARSE: (BLACK, self._fitting(COARSE, max(4, size)), "triangle"),
            OUTSIDE: (BLACK, self._fitting(OUTSIDE, max(4, size)), "inverted_triangle"),
        }
        if max(self.values.shape) > _FINE:
            looks[NOT_SIGNIFICANT] = BLACK, max(2.4, 0.25 * cell), "circle"
            looks[DISCONNECTED] = _ON_ANY_COLOR, max(4.8, 0.7 * cell), "x"
            both = np.zeros_like(both)
        places = {
            NOT_SIGNIFICANT: (self.not_significant, -0.2, 0.5),
            DISCONNECTED: (self.disconnected, 0.2, 0.5),
        }
        for kind in (COARSE, OUTSIDE):
            places[kind] = self.weak_front.get(kind, np.zeros_like(both)), 0.0, 0.78
        marks = []
        for kind, (cells, aside, height) in places.items():
            rows, columns = np.nonzero(cells)
            x, y = self.x.within(columns, 0.5 + aside * both[cells]), self.y.within(rows, height)
            # A coarse front still gives a Δ, whose colour must show through.
            hollow = kind == COARSE
            marks.append(Points(x, y, *looks[kind], hollow=hollow, to_scale=True, label=kind))
        return marks

    def _fitting(self, kind: str, size: float) -> float:
        """A size at which the marks of narrow cells do not reach over their neighbours."""
        widths = np.diff(self.x.place(self.x.edges))
        marked = widths[self.weak_front[kind].any(axis=0)] if self.weak_front else widths[:0]
        return max(2.5, (0.8 * WIDTH * marked / widths.sum()).min(initial=size))

    def zero_contour(self) -> tuple[Floats, Floats]:
        """x and y along the lines where Δ changes sign, with NaN between lines.

        At a disconnected cell Δ jumps, and does not pass through 0, so the lines end before it.
        """
        import contourpy

        lines = []
        is_continuous = not (self.x.has_names or self.y.has_names)
        if self.diverging and is_continuous and min(self.values.shape) > 1:
            x, y = (axis.place(axis.values) for axis in (self.x, self.y))
            smooth = np.ma.masked_where(self.disconnected | ~np.isfinite(self.values), self.values)
            tracer: Any = contourpy.contour_generator(x, y, smooth)
            lines = [np.vstack([line, [np.nan, np.nan]]) for line in tracer.lines(0)]
        x, y = np.vstack([np.empty((0, 2)), *lines]).T
        return self.x.value_at(x), self.y.value_at(y)


def load_plane(
    ds: xr.Dataset, measure: str = "r", statistic: str = "delta", **labels: Any
) -> Plane:
    """The I0–α plane of a cube or slice, with the default confidence and scales."""
    return plane_of(table_over(ds, AXES, labels, measure), measure, statistic)


def plane_of(
    table: xr.Dataset,
    measure: str,
    statistic: str,
    *,
    logx: bool | None = None,
    logy: bool | None = None,
    axes: tuple[str, str] = AXES,
) -> Plane:
    """From what `tabulate` returns. α = 0 gets a row only where there is no other."""
    table = statistic_of(table.sel(measure=measure), statistic, tuple(STATISTICS))
    if "alpha" in axes:
        noisy = (table["planned"].any(set(axes) - {"alpha"}) & (table["alpha"] > 0)).values
        table = table.isel(alpha=noisy) if noisy.any() else table
    if table[axes[1]].dtype.kind not in "iuf":
        table = table.isel({axes[1]: slice(None, None, -1)})  # Names read from the top.
    x, y = axis_of(table, axes[0], logx), axis_of(table, axes[1], logy)
    table = table.isel({axis.name: table[axis.name].isin(axis.labels).values for axis in (x, y)})
    not_significant, disconnected = xr.zeros_like(table["planned"]), table["connected"] < 1
    if statistic in ("delta", "relative"):
        not_significant = is_unclear(table) & table["value"].notnull()
        # A noiseless backbone that is cut makes any connected one look like a gain.
        disconnected = disconnected | ((table["count"] > 0) & ~table["connected0"])

    def grid(array: xr.DataArray) -> Any:
        return array.variable.set_dims({a.name: len(a.values) for a in (y, x)}).values

    weak_front = {}
    if "coarse" in table:
        outside = (table["count"] > 0) & table["value"].isnull()
        weak_front = {COARSE: grid(table["coarse"] & ~outside), OUTSIDE: grid(outside)}
    interval = {}
    if statistic in ("delta", "relative", "mean"):
        low, high = table["value"] - table["below"], table["value"] + table["reach"]
        interval = {"low": grid(low), "high": grid(high)}
    label, noiseless = label_of(table, measure, statistic), stands_without_noise(table)
    return Plane(
        x,
        y,
        grid(table["value"]),
        grid(table["count"]),
        grid(not_significant),
        grid(disconnected),
        measure,
        statistic,
        label,
        caption_of(table, statistic),
        weak_front,
        interval,
        grid(noiseless) if noiseless.any() else None,
    )


def is_unclear(table: xr.Dataset) -> xr.DataArray:
    """The cells whose Δ is not significant. Against their own noiseless runs, α = 0 has no test."""
    return table["delta"].notnull() & ~table["clear"] & ((table["alpha"] > 0) | ("pairs" in table))


def stands_without_noise(table: xr.Dataset) -> xr.DataArray:
    """The cells that show runs at α = 0 under another α, since their member has no others."""
    return ~table.get("has_noise", xr.DataArray(True)) & (table["alpha"] > 0)


def axis_of(table: xr.Dataset, dim: str, log: bool | None) -> CellAxis:
    """Its ticks tell the named members that have no noise from those that have."""
    axis, noiseless = CellAxis.of(dim, table[dim].values, log), stands_without_noise(table)
    if not (axis.has_names and axis.ticks and dim in noiseless.dims):
        return axis
    marked = noiseless.any({"alpha"} & set(noiseless.dims))
    ticks = zip(axis.ticks.items(), marked.all(set(marked.dims) - {dim}).values, strict=True)
    return replace(
        axis, ticks={place: text + "\n(α = 0)" * bool(mark) for (place, text), mark in ticks}
    )


def caption_of(table: xr.Dataset, statistic: str) -> str:
    """What has been chosen, and any reference that the picture shows."""
    if "has_noise" in table and not table["has_noise"].any() and "alpha" not in table.dims:
        table = table.assign_coords(alpha=0.0)
    if "reference" in table.attrs and statistic in ("delta", "relative"):
        return f"{caption(table)}, against {table.attrs['reference']}"
    return caption(table)


def label_of(table: xr.Dataset, measure: str, statistic: str) -> str:
    label = STATISTICS[statistic].format(get_measure(measure).symbol)
    if statistic not in ("relative", "connected"):
        label += unit_label(measure, table)
    return label + AT_EQUAL_COST if "coarse" in table else label
