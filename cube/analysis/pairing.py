"""The difference between two members, trajectory by trajectory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cube.analysis.baselines import (
    baseline,
    for_every_trajectory,
    is_single_run,
    noiseless,
)
from cube.analysis.ensembles import Comparison
from cube.analysis.inference import check_confidence, significance_of
from cube.analysis.recorded import require
from cube.analysis.reductions import (
    count,
    counting_runs,
    mean,
    measure_names,
    per_cell,
    warn_of_failures,
)
from cube.analysis.samples import Samples
from cube.analysis.sparse import filled_parts
from cube.support.errors import InputError, unknown


def difference(
    ds: xr.Dataset,
    confidence: float = 0.95,
    *,
    gain: bool = False,
    relative: bool = False,
    connected_only: bool = False,
    **pair: Sequence[Any],
) -> xr.Dataset:
    """One member less another, as in `difference(ds, n=(2.0, 1.6))`, in the form of `significance`.

    Members share their noise and their random starts, so trajectories of one number are paired, and
    what chance does to both drops out of the interval. A single noiseless run is the partner of
    every run from a random start. `count` is the number of pairs, and `connected` the share in
    which both backbones are.

    Parameters
    ----------
    ds
        A cube with a further dimension, or a slice that keeps `alpha` and `trajectory`.
    confidence
        As for `significance`.
    gain
        Take the difference of the Δs, and not of the means.
    relative
        Divide by the size of the second member's mean, or with `gain` of its noiseless value.
    connected_only
        Leave out the pairs in which a backbone is disconnected.
    **pair
        One dimension, with the labels of the first and the second member.
    """
    require(ds, "difference", ["r"], ["alpha", "trajectory"])
    check_confidence(confidence)
    names = measure_names(ds)
    dim, labels = _check_pair(ds, pair)
    both = ds.assign_coords({dim: ds[dim]}).sel({dim: list(set(labels))})
    parts = []
    for part in filled_parts(both[names]):
        members = [part.sel({dim: label}, drop=True) for label in labels]
        singles = [is_single_run(part).sel({dim: label}, drop=True) for label in labels]
        compared = paired_comparison(
            members, singles, names, connected_only=connected_only, gain=gain
        )
        parts.append(Samples.of(compared))
    warn_of_failures(both)
    samples = Samples.joined(parts, both.sel({dim: labels[0]}, drop=True))
    result = significance_of(samples, confidence, relative, exact_baseline=False)
    what = "Δ" if gain else "mean"
    result["delta"].attrs["long_name"] = f"{what} at {dim} = {labels[0]}, less that at {labels[1]}"
    return result


def paired_comparison(
    members: Sequence[xr.Dataset],
    singles: Sequence[xr.DataArray],
    names: Sequence[str],
    *,
    connected_only: bool = False,
    gain: bool = False,
) -> Comparison:
    """The first of two members against the second. `singles` is `is_single_run` of each."""
    exact = singles[0] & singles[1]

    def runs(name: str) -> list[xr.DataArray]:
        return [
            for_every_trajectory(counting_runs(member, name), single & ~exact)
            for member, single in zip(members, singles, strict=True)
        ]

    def baselines(name: str) -> list[xr.DataArray]:
        return [
            for_every_trajectory(
                noiseless(member, name, connected_only), single.sel(alpha=0, drop=True)
            )
            for member, single in zip(members, singles, strict=True)
        ]

    first, second = runs("r")
    paired = first.notnull() & second.notnull()
    if gain:
        # A run also needs the noiseless one from its start, unless there is no baseline at all.
        for baseline_runs in baselines("r"):
            paired = paired & (baseline_runs.notnull() | baseline_runs.isnull().all("trajectory"))
    whole = ((first > 0) & (second > 0)).where(paired)
    kept = whole == 1 if connected_only else paired
    cells = {
        "connected": per_cell(mean, whole),
        "count": per_cell(count, whole.where(kept)).astype(int),
    }
    y, y0 = {}, {}
    for name in names:
        first, second = runs(name)
        change = (first - second).where(kept)
        # Around the second member's own level, so that rounding is judged against that.
        if gain:
            y0[name] = baseline(members[1], name, connected_only)
            first, second = baselines(name)
            change = change - (first - second)
        else:
            y0[name] = per_cell(mean, second.where(kept))
        y[name] = change + y0[name]
    return Comparison(y, y0, cells, members[0]["alpha"] == 0 if gain else exact)


def _check_pair(ds: xr.Dataset, pair: dict[str, Sequence[Any]]) -> tuple[str, Sequence[Any]]:
    dim, labels = next(iter(pair.items()), ("", ()))
    if len(pair) != 1 or isinstance(labels, str) or np.shape(labels) != (2,):
        raise InputError("name one dimension and two of its labels, as in n=(2.0, 1.6)")
    choices = [str(name) for name in ds["r"].dims if name not in ("alpha", "trajectory")]
    if dim not in choices:
        raise InputError(unknown("dimension", dim, choices))
    for label in labels:
        if label not in ds[dim].values.tolist():
            raise InputError(unknown(dim, label, map(str, ds[dim].values)))
    return dim, labels
