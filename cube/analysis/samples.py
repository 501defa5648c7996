"""Each cell's comparison, reduced to the few numbers that its tests need."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from cube.analysis.ensembles import Comparison, comparison
from cube.analysis.equal_cost import EqualCost, is_at_equal_cost
from cube.analysis.error_bars import DeltaEstimate, Sample, estimate, sample_of
from cube.analysis.reductions import warn_of_failures
from cube.analysis.sparse import filled_parts, on_whole_map
from cube.analysis.spurious import with_noise_alone

_FIELD = "each field of a sample"


@dataclass(frozen=True, eq=False)
class Samples:
    """A `Comparison` without `trajectory`, so that it is small even where a few cells are long."""

    #: By measure, the fields of `Sample` along a first dimension.
    measures: dict[str, xr.DataArray]
    #: As in the comparison.
    cells: dict[str, xr.DataArray]

    @classmethod
    def of(cls, compared: Comparison) -> Self:
        cells = compared.cells["count"]

        def plain(array: xr.DataArray, *more: str) -> Any:
            sizes = dict(cells.sizes) | {dim: array.sizes[dim] for dim in more}
            return array.variable.set_dims(sizes).values

        measures = {}
        for name, y0 in compared.y0.items():
            scatter = compared.scatter.get(name)
            sample = sample_of(
                plain(compared.y[name], "trajectory"),
                plain(y0),
                scatter=None if scatter is None else plain(scatter, "trajectory"),
                exact=plain(compared.exact),
                spurious=plain(compared.spurious.get(name, xr.DataArray(False))),
            )
            measures[name] = xr.DataArray(np.stack(sample), cells.coords, (_FIELD, *cells.dims))
        return cls(measures, compared.cells)

    @classmethod
    def joined(cls, parts: Sequence[Self], ds: xr.Dataset) -> Self:
        """Those of `ds`, from those of its `filled_parts`."""
        measures, cells = (
            {key: on_whole_map([table[key] for table in tables], ds) for key in tables[0]}
            for tables in ([part.measures for part in parts], [part.cells for part in parts])
        )
        return cls(measures, cells)

    def field(self, measure: str, name: str) -> xr.DataArray:
        return self.measures[measure].isel({_FIELD: Sample._fields.index(name)})

    def estimates(self, dims: Sequence[Hashable], map_axes: int) -> dict[str, DeltaEstimate]:
        """By measure, on arrays over `dims`, of which the last `map_axes` span a map."""
        return {
            name: estimate(Sample(*fields.transpose(_FIELD, *dims).values), map_axes)
            for name, fields in self.measures.items()
        }


def samples_in(
    ds: xr.Dataset, names: Sequence[str], connected_only: bool, equal_cost: EqualCost
) -> Samples:
    """Of these measures against their baseline. This computes at once."""
    at_equal_cost = is_at_equal_cost(equal_cost)
    needed = [name for name in dict.fromkeys([*names, "r", *["c"] * at_equal_cost]) if name in ds]
    parts = [
        Samples.of(comparison(part, names, connected_only, equal_cost))
        for part in filled_parts(with_noise_alone(ds[needed], ds), with_every_I0=at_equal_cost)
    ]
    warn_of_failures(ds)
    return Samples.joined(parts, ds)
