"""A phase diagram: one statistic over the I0–α plane."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from cube.analysis.ensembles import AT_EQUAL_COST
from cube.analysis.filters import Mask
from cube.network.graph import Floats
from cube.views.plotdata.cells import load_cells, noisy_part, statistic_of, tabulate
from cube.views.plotdata.scales import Axis
from cube.views.plotdata.selecting import caption
from cube.views.style import SYMBOLS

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
NOT_YET, UNDEFINED = "nothing is computed here yet", "not defined for these cells"


@dataclass(frozen=True, eq=False)
class Plane:
    """Arrays are (alpha, I0), and NaN where nothing is computed."""

    I0: Axis
    alpha: Axis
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

        Disconnected backbones make a Δ so large that it would leave all others white, so the
        connected cells set its scale where they can.
        """
        seen = self.values[np.isfinite(self.values)]
        whole = self.values[np.isfinite(self.values) & ~self.disconnected]
        seen = whole if self.diverging and whole.any() else seen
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

    @property
    def mark_size(self) -> float:
        """As a share of the picture's width: small enough for the cells of a fine map."""
        return min(0.02, 0.4 / max(self.values.shape))

    def marks(self, kind: str) -> tuple[Floats, Floats]:
        """I0 and α of the marks of one kind: in mid-cell, or side by side where a cell has both."""
        if kind in self.doubts:
            rows, columns = np.nonzero(self.doubts[kind])
            return self.I0.within(columns, 0.5), self.alpha.within(rows, 0.78)
        cells, side = (self.within_noise, -1) if kind == WITHIN_NOISE else (self.disconnected, 1)
        rows, columns = np.nonzero(cells)
        shift = 0.2 * side * (self.within_noise & self.disconnected)[cells]
        return self.I0.within(columns, 0.5 + shift), self.alpha.within(rows, 0.5)

    def zero_contour(self) -> tuple[Floats, Floats]:
        """I0 and α along the lines where Δ changes sign, with NaN between lines."""
        import contourpy

        lines = []
        if self.diverging and min(self.values.shape) > 1:
            x, y = (axis.place(axis.values) for axis in (self.I0, self.alpha))
            tracer: Any = contourpy.contour_generator(x, y, np.ma.masked_invalid(self.values))
            lines = [np.vstack([line, [np.nan, np.nan]]) for line in tracer.lines(0)]
        x, y = np.vstack([np.empty((0, 2)), *lines]).T
        return self.I0.value_at(x), self.alpha.value_at(y)


def load_plane(
    ds: xr.Dataset, measure: str = "r", statistic: str = "delta", **labels: Any
) -> Plane:
    """The plane of a cube or slice, with the default confidence and scales."""
    return plane_of(tabulate(noisy_part(load_cells(ds, labels, measure))), measure, statistic)


def plane_of(
    table: xr.Dataset,
    measure: str,
    statistic: str,
    logx: bool | None = None,
    logy: bool | None = None,
) -> Plane:
    """From what `tabulate` returns. α = 0 gets a row only where there is no other."""
    table = statistic_of(table.sel(measure=measure), statistic, tuple(STATISTICS))
    noisy = (table["planned"].any("I0") & (table["alpha"] > 0)).values
    table = (table.isel(alpha=noisy) if noisy.any() else table).transpose("alpha", "I0")
    within_noise, disconnected = xr.zeros_like(table["planned"]), table["connected"] < 1
    if statistic in ("delta", "relative"):
        within_noise = table["value"].notnull() & ~table["significant"] & (table["alpha"] > 0)
        # A noiseless backbone that is cut makes any connected one look like a gain.
        disconnected = disconnected | ((table["count"] > 0) & ~table["connected0"])
    doubts = {}
    if "coarse" in table:
        outside = (table["count"] > 0) & table["value"].isnull()
        doubts = {COARSE: (table["coarse"] & ~outside).values, OUTSIDE: outside.values}
    return Plane(
        Axis.of("I0", table["I0"].values, logx),
        Axis.of("alpha", table["alpha"].values, logy),
        table["value"].values,
        table["count"].values,
        within_noise.values,
        disconnected.values,
        statistic,
        label_of(table, measure, statistic),
        caption(table),
        doubts,
    )


def label_of(table: xr.Dataset, measure: str, statistic: str) -> str:
    return STATISTICS[statistic].format(SYMBOLS[measure]) + AT_EQUAL_COST * ("coarse" in table)
