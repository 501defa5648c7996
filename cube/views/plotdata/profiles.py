"""Along one axis of the plane: cuts, distributions and the noiseless curve."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from cube.analysis import distribution
from cube.analysis.ensembles import baseline, mean
from cube.analysis.filters import Mask
from cube.errors import InputError
from cube.network.graph import Floats
from cube.views.plotdata.cells import has_baseline, statistic_of
from cube.views.plotdata.planes import label_of
from cube.views.plotdata.scales import Axis
from cube.views.plotdata.selecting import caption, measure_label, narrowed, single


@dataclass(frozen=True, eq=False)
class Cut:
    axis: Axis
    values: Floats
    low: Floats
    high: Floats
    #: What the noiseless runs give: 0 for Δ.
    noiseless: Floats
    label: str
    title: str
    #: At equal cost: where the noiseless front is too coarse to trust.
    coarse: Mask
    computed: bool


@dataclass(frozen=True, eq=False)
class Distribution:
    I0: Axis
    #: The borders of the measure's bins.
    bins: Floats
    #: Π in per cent, over (bin, I0).
    shares: Floats
    mean: Floats
    noiseless: Floats
    #: The I0 with a disconnected backbone, noisy or not. Those lie outside the bins.
    disconnected: Mask
    label: str
    title: str

    @property
    def crosses(self) -> tuple[Floats, Floats]:
        """Where the disconnected I0 are marked: along the lower edge."""
        I0 = self.I0.values[self.disconnected]
        return I0, np.full(len(I0), self.bins[0] + 0.02 * np.ptp(self.bins))

    @property
    def limits(self) -> tuple[float, float]:
        """The colour scale ends below the few fullest bins, which would leave the rest pale."""
        filled = self.shares[self.shares > 0]
        return 0.0, float(np.ceil(np.quantile(filled, 0.95) / 10) * 10) if len(filled) else 100.0


def line_of(ds: xr.Dataset, along: str, at: float | None) -> xr.Dataset:
    """The planned cells along I0 or α, at one value of the other."""
    fixed = "I0" if along == "alpha" else "alpha"
    ds = narrowed(ds, {fixed: at})
    if fixed == "alpha" and ds.sizes[fixed] > 1:
        ds = ds.isel(alpha=ds["alpha"].values > 0)
    ds = single(ds, [fixed])
    return ds.isel({along: ds["planned"].values})


def cut_of(
    table: xr.Dataset,
    measure: str,
    statistic: str,
    along: str,
    at: float | None,
    log: bool | None = None,
) -> Cut:
    """From what `tabulate` returns. A logarithmic axis leaves out α = 0."""
    table = statistic_of(table.sel(measure=measure), statistic, ("delta", "relative", "mean"))
    line = (
        line_of(table, along, at)
        if table["planned"].ndim > 1
        else table.isel({along: table["planned"].values})
    )
    axis = Axis.of(along, line[along].values, log)
    line = line.sel({along: axis.values})
    values = line["value"].values
    noiseless = np.asarray(line.get("y0", np.nan) if statistic == "mean" else 0.0)
    return Cut(
        axis,
        values,
        values - line["below"].values,
        values + line["reach"].values,
        np.broadcast_to(noiseless, values.shape),
        label_of(table, measure, statistic),
        caption(line),
        line["coarse"].values if "coarse" in line else np.zeros(len(values), bool),
        bool(line["count"].any()),
    )


def distribution_of(
    cells: xr.Dataset,
    measure: str,
    alpha: float | None,
    bins: int | Floats = 30,
    log: bool | None = None,
) -> Distribution:
    """From what `load_cells` returns. `bins` is their number or their borders."""
    line = line_of(cells, "I0", alpha)
    y, noiseless = line[measure].values, np.full(line.sizes["I0"], np.nan)
    whole, cut = line["r"].values > 0, (line["r"].values == 0).any(axis=-1)
    if has_baseline(cells):
        curve = noiseless_curve(cells.sel(I0=line["I0"].values), measure)
        noiseless, cut = curve.values, cut | curve.disconnected
    seen = np.append(y[whole] if whole.any() else y, noiseless)
    borders = bin_borders(seen, bins) if np.ndim(bins) == 0 else np.array(bins)
    return Distribution(
        Axis.of("I0", line["I0"].values, log),
        borders,
        100 * distribution(line, measure, borders).values.T,
        mean(y),
        noiseless,
        cut,
        measure_label(measure, cells),
        caption(line),
    )


def bin_borders(values: Floats, number: int | Floats) -> Floats:
    """Even bins around all the values, with a margin so that curves stay off the frame."""
    if not isinstance(number, int | np.integer) or number < 1:
        raise InputError("bins must be a number above 0, or two or more edges in ascending order")
    seen = values[np.isfinite(values)]
    low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
    margin = 0.04 * (high - low) if high - low > 1e-9 * high else 0.01 * high or 0.5
    return np.linspace(low - margin, high + margin, number + 1)


@dataclass(frozen=True, eq=False)
class NoiselessCurve:
    I0: Floats
    #: NaN where the backbone is disconnected: that is no value on the way to 0.
    values: Floats
    disconnected: Mask
    label: str


def noiseless_curve(cells: xr.Dataset, measure: str) -> NoiselessCurve:
    if not has_baseline(cells):
        raise InputError("the slice lacks the noiseless runs; keep alpha = 0 and trajectory 0")
    cut = baseline(cells, "r").values == 0
    values = np.where(cut, np.nan, baseline(cells, measure))
    return NoiselessCurve(cells["I0"].values, values, cut, measure_label(measure, cells))
