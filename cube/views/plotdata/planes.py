"""A phase diagram: one statistic over two dimensions, as a rule I0 and α."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from cube.analysis.ensembles import AT_EQUAL_COST, unit_of
from cube.analysis.filters import Mask
from cube.network.graph import Floats
from cube.views.plotdata.cells import statistic_of, table_over
from cube.views.plotdata.scales import Axis
from cube.views.plotdata.selecting import caption
from cube.views.style import BLACK, ORANGE, SYMBOLS

#: Each statistic's label, around the symbol of a measure.
STATISTICS = {
    "delta": "Δ{0}",
    "relative": "Δ{0} / {0}₀ (%)",
    "mean": "mean ⟨{0}⟩",
    "std": "standard deviation of {0}",
    "connected": "connected share",
}
WITHIN_NOISE, DISCONNECTED, ZERO = "within the noise", "disconnected backbones", "Δ = 0"
COARSE, OUTSIDE = "coarse front", "outside the front"
AXES = "I0", "alpha"
NOT_YET, UNDEFINED = "nothing is computed here yet", "not defined for these cells"


#: With more cells than this along a side, outlined marks would run into each other.
_FINE = 24
#: A thin cross must show on the darkest blue, on red and on white.
_ON_ANY_COLOR = "#00B45A"


@dataclass(frozen=True, eq=False)
class Marks:
    """One kind of mark on a map, and how every view draws it."""

    label: str
    x: Floats
    y: Floats
    shape: Literal["circle", "x", "square_x", "triangle", "inverted_triangle"]
    #: As a share of the picture's width.
    size: float
    fill: str
    line: str | None = "black"


@dataclass(frozen=True, eq=False)
class Plane:
    """Arrays are (y, x), and NaN where nothing is computed."""

    x: Axis
    y: Axis
    values: Floats
    count: Floats
    within_noise: Mask
    disconnected: Mask
    statistic: str
    label: str
    title: str
    #: At equal cost: the cells that the noiseless front covers badly, or not at all.
    doubts: dict[str, Mask] = field(default_factory=dict)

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
            return float(seen.min()), top
        return 0.0, 1.0 if self.statistic == "connected" else top

    @property
    def note(self) -> str:
        """Why the whole picture is blank, if it is."""
        if np.isfinite(self.values).any():
            return ""
        return UNDEFINED if self.count.any() else NOT_YET

    def marks(self) -> list[Marks]:
        """Every kind, also if no cell has it. Where a cell has two, they stand side by side."""
        cell, both = 1 / max(self.values.shape), self.within_noise & self.disconnected
        size = min(0.02, 0.4 * cell)
        looks: dict[str, tuple[Any, ...]] = {
            WITHIN_NOISE: ("circle", 0.8 * size, "white"),
            DISCONNECTED: ("square_x", 1.3 * size, "white"),
            COARSE: ("triangle", max(0.8 * min(cell, 0.03), 1.2 * size), ORANGE),
            OUTSIDE: ("inverted_triangle", max(0.6 * min(cell, 0.03), 1.2 * size), BLACK),
        }
        if max(self.values.shape) > _FINE:
            looks[WITHIN_NOISE] = "circle", max(0.006, 0.25 * cell), "black", None
            looks[DISCONNECTED] = "x", max(0.012, 0.7 * cell), _ON_ANY_COLOR, _ON_ANY_COLOR
            both = np.zeros_like(both)
        places = {
            WITHIN_NOISE: (self.within_noise, -0.2, 0.5),
            DISCONNECTED: (self.disconnected, 0.2, 0.5),
        }
        places |= {kind: (cells, 0.0, 0.78) for kind, cells in self.doubts.items()}
        found = []
        for kind, (cells, aside, height) in places.items():
            rows, columns = np.nonzero(cells)
            x, y = self.x.within(columns, 0.5 + aside * both[cells]), self.y.within(rows, height)
            found.append(Marks(kind, x, y, *looks[kind]))
        return found

    def zero_contour(self) -> tuple[Floats, Floats]:
        """x and y along the lines where Δ changes sign, with NaN between lines.

        At a disconnected cell Δ jumps, and does not pass through 0, so the lines end before it.
        """
        import contourpy

        lines = []
        if self.diverging and min(self.values.shape) > 1:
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
    logx: bool | None = None,
    logy: bool | None = None,
    axes: tuple[str, str] = AXES,
) -> Plane:
    """From what `tabulate` returns. α = 0 gets a row only where there is no other."""
    table = statistic_of(table.sel(measure=measure), statistic, tuple(STATISTICS))
    if "alpha" in axes:
        noisy = (table["planned"].any(set(axes) - {"alpha"}) & (table["alpha"] > 0)).values
        table = table.isel(alpha=noisy) if noisy.any() else table
    x, y = (
        Axis.of(dim, table[dim].values, log) for dim, log in zip(axes, (logx, logy), strict=True)
    )
    table = table.isel({axis.name: table[axis.name].isin(axis.values).values for axis in (x, y)})
    within_noise, disconnected = xr.zeros_like(table["planned"]), table["connected"] < 1
    if statistic in ("delta", "relative"):
        within_noise = table["value"].notnull() & ~table["significant"] & (table["alpha"] > 0)
        # A noiseless backbone that is cut makes any connected one look like a gain.
        disconnected = disconnected | ((table["count"] > 0) & ~table["connected0"])

    def grid(array: xr.DataArray) -> Any:
        return array.transpose(y.name, x.name).values

    doubts = {}
    if "coarse" in table:
        outside = (table["count"] > 0) & table["value"].isnull()
        doubts = {COARSE: grid(table["coarse"] & ~outside), OUTSIDE: grid(outside)}
    label = label_of(table, measure, statistic)
    return Plane(
        x,
        y,
        grid(table["value"]),
        grid(table["count"]),
        grid(within_noise),
        grid(disconnected),
        statistic,
        label,
        caption(table),
        doubts,
    )


def label_of(table: xr.Dataset, measure: str, statistic: str) -> str:
    unit = unit_of(measure, table.attrs) * (statistic not in ("relative", "connected"))
    return (
        STATISTICS[statistic].format(SYMBOLS[measure]) + unit + AT_EQUAL_COST * ("coarse" in table)
    )
