"""The cells' statistics over any axes, with Δ against the noiseless runs or against a reference.

A reference is given by the labels in which it differs from each cell: `{"light": 0}`, or with
`{"case": "even", "alpha": 0}` that member's noiseless runs. A member without any noise has its
runs at α = 0 stand for it at every α, so that it can be compared with noisy ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import xarray as xr

from cube.analysis.baselines import is_single_run
from cube.analysis.equal_cost import EqualCost, is_at_equal_cost
from cube.analysis.inference import significance_of
from cube.analysis.pairing import paired_comparison
from cube.analysis.recorded import require
from cube.analysis.reductions import measure_names
from cube.analysis.samples import Samples
from cube.analysis.spurious import NOISE_ALONE
from cube.support.errors import InputError
from cube.views.plotdata.cells import DIMS, further_dims, load_cells, noisy_part, tabulate
from cube.views.plotdata.selecting import Labels, axis_dim, label_text, select_labels, single

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
_NOTHING = {"planned": False, "single": False, NOISE_ALONE: False}


def reference_name(reference: Labels) -> str:
    """As in "case = even, noiseless"."""
    names = [f"{dim} = {label_text(label)}" for dim, label in reference.items() if dim != "alpha"]
    return ", ".join([*names, "noiseless"] if "alpha" in reference else names)


@dataclass(frozen=True, eq=False)
class Reference:
    """What Δ is taken against, in place of each cell's own noiseless runs."""

    labels: Labels
    #: As from `load_cells`.
    cells: xr.Dataset

    @classmethod
    def load(
        cls,
        ds: xr.Dataset,
        reference: Labels,
        *,
        labels: Labels,
        measure: str | None,
        across: Sequence[str],
    ) -> Self:
        """The keywords are those of `load_cells`, for the cells that are held against it."""
        if not isinstance(reference, Mapping) or reference.get("alpha", 0) != 0:
            raise InputError(
                'a reference names a member, as {"light": 0} does; add "alpha": 0 for its '
                "noiseless runs"
            )
        if fixed := sorted(reference.keys() & {"I0", "trajectory"}):
            raise InputError(f"a reference is another member, and cannot have its own {fixed[0]}")
        across = [dim for dim in across if dim not in reference]
        return cls(
            reference, load_cells(ds, {**labels, **reference, "alpha": None}, measure, across)
        )

    @property
    def noise_levels(self) -> list[float]:
        return [] if "alpha" in self.labels else noise_levels(self.cells)


def noise_levels(cells: xr.Dataset) -> list[float]:
    return [alpha for alpha in cells["alpha"].values.tolist() if alpha > 0]


def _has_noise(cells: xr.Dataset) -> xr.DataArray:
    """By member."""
    return (cells["planned"] & (cells["alpha"] > 0)).any(["I0", "alpha"])


def _at_every_alpha(values: Labelled, has_noise: xr.DataArray) -> Labelled:
    if has_noise.all() or 0 not in values["alpha"].values:
        return values
    return values.where(has_noise, values.sel(alpha=0, drop=True))


def table_over(
    ds: xr.Dataset,
    axes: Sequence[str],
    labels: Labels,
    measure: str,
    *,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
    reference: Labels | None = None,
) -> xr.Dataset:
    """`tabulate`, over the measures and any `axes`. The labels must settle all else."""
    require(ds, "this plot", [], [])
    if len({axis_dim(ds, dim) for dim in axes}) < len(axes):
        raise InputError("the axes must be different dimensions")
    across = [dim for dim in axes if dim not in DIMS]
    # The noiseless runs stay until Δ is taken.
    cells, loaded = load_cells(ds, {**labels, "alpha": None}, measure, across), None
    if reference is not None:
        loaded = Reference.load(ds, reference, labels=labels, measure=measure, across=across)
    return table_of(
        cells,
        axes,
        {"alpha": labels.get("alpha")},
        confidence=confidence,
        connected_only=connected_only,
        equal_cost=equal_cost,
        reference=loaded,
    )


def table_of(
    cells: xr.Dataset,
    axes: Sequence[str],
    labels: Labels,
    *,
    confidence: float = 0.95,
    connected_only: bool = False,
    equal_cost: EqualCost = False,
    reference: Reference | None = None,
) -> xr.Dataset:
    """`table_over`, from what `load_cells` returns. The labels are of I0 and α.

    `has_noise` is false for the members that stand at α = 0. With a reference, `pairs` counts the
    pairs of runs behind each Δ, and the attribute `reference` names it.
    """
    if reference and is_at_equal_cost(equal_cost):
        raise InputError("equal_cost holds Δ against the noiseless front, and takes no reference")
    has_noise = _has_noise(cells)
    if reference and reference.noise_levels and not has_noise.any():
        cells = cells.reindex(alpha=[0.0, *reference.noise_levels], fill_value=_NOTHING)
    shown = noisy_part(select_labels(cells[["planned"]], labels))
    planned = _at_every_alpha(cells["planned"], has_noise).sel(I0=shown["I0"], alpha=shown["alpha"])
    shown = shown.assign(status=planned.astype("uint8"))
    fixed = [dim for dim in ("I0", "alpha") if dim not in axes]
    for dim in fixed:
        shown = shown.sel({dim: [single(shown, [dim])[dim].item()]})
    alphas = shown["alpha"].values
    cells = cells.sel(I0=shown["I0"]).isel(alpha=cells["alpha"].isin([0, *alphas]).values)
    table = _at_every_alpha(tabulate(cells, confidence, connected_only, equal_cost), has_noise)
    if reference:
        # A map has no row for α = 0, which must then not count among its tests.
        alphas = alphas[alphas > 0] if len(axes) > 1 and alphas.any() else alphas
        runs = _at_every_alpha(cells.assign(single=is_single_run(cells)), has_noise)
        changes = _against(runs.sel(alpha=alphas), has_noise, reference, confidence, connected_only)
        table = table.sel(alpha=alphas).assign(changes)
        table = table.assign_attrs(reference=reference_name(reference.labels))
    elif "delta" in table and has_noise.any() and not has_noise.all() and "coarse" not in table:
        table["delta"] = table["delta"].where(has_noise)  # It would be held against itself.
    return table.assign(has_noise=has_noise).sel(alpha=alphas).squeeze(fixed)


def _against(
    runs: xr.Dataset,
    has_noise: xr.DataArray,
    reference: Reference,
    confidence: float,
    connected_only: bool,
) -> xr.Dataset:
    """The variables of `tabulate` that tell of Δ, from pairs of runs as in `cube.difference`."""
    partners = reference.cells.assign(single=is_single_run(reference.cells))
    alphas = sorted({0.0, *runs["alpha"].values.tolist()})
    partners = partners.reindex(alpha=alphas, fill_value=_NOTHING).reset_coords(drop=True)
    is_itself = runs["alpha"] >= 0
    if "alpha" in reference.labels:
        partners = partners.sel(alpha=0, drop=True)
        is_itself = (runs["alpha"] == 0) | ~has_noise
    else:
        partners = _at_every_alpha(partners, _has_noise(reference.cells).reset_coords(drop=True))
    for dim in reference.labels.keys() - {"alpha"}:
        is_itself = is_itself & (runs[dim] == reference.cells[dim].item())
    numbers = np.union1d(runs["trajectory"], partners["trajectory"])
    runs = runs.reindex(trajectory=numbers)
    partners = partners.reindex_like(runs, fill_value=_NOTHING)
    names = measure_names(runs)
    compared = paired_comparison(
        [runs, partners], [runs["single"], partners["single"]], names, connected_only=connected_only
    )
    compared = replace(
        compared,
        exact=compared.exact | is_itself,
        spurious=dict.fromkeys(names, runs.get(NOISE_ALONE, xr.DataArray(False))),
    )
    tests = significance_of(
        Samples.of(compared), confidence, across=further_dims(runs), exact_baseline=False
    )
    tests = tests.assign_coords(measure=names)
    return xr.Dataset(
        {
            "y0": xr.Dataset(compared.y0).to_dataarray("measure"),
            "delta": tests["delta"],
            "reach": tests["high"] - tests["delta"],
            "clear": tests["gain"].where(tests["delta"] > 0, tests["significant"]) | compared.exact,
            "connected0": ~(partners["r"] == 0).any("trajectory"),
            "pairs": compared.cells["count"],
        }
    )
