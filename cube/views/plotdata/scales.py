"""An axis of I0, α or a varied key: linear or logarithmic, with a cell around each value."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cube.network.graph import Floats, Indices
from cube.views.style import LABELS


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    #: Ascending.
    values: Floats
    log: bool

    @classmethod
    def of(cls, name: str, values: ArrayLike, log: bool | None = None) -> Self:
        """Unless told, the scale is logarithmic where that spaces a wide range more evenly."""
        values = np.asarray(values, float)
        positive = values[values > 0]
        if log is None:
            wide = len(positive) > 2 and positive[-1] >= 20 * positive[0]
            log = wide and _widest_gap(np.log(positive)) < _widest_gap(positive)
        return cls(name, positive, True) if log and len(positive) else cls(name, values, False)

    @property
    def label(self) -> str:
        return LABELS.get(self.name, self.name)

    @staticmethod
    def text(tick: float) -> str:
        """In full, so that close values stay apart, and in one notation for 0.0001 and 0.00005."""
        return np.format_float_positional(tick, trim="-") if 1e-6 <= tick < 1e6 else f"{tick:.12g}"

    def place(self, values: ArrayLike) -> Floats:
        """Values as distances along the axis."""
        return np.log10(values) if self.log else np.asarray(values, float)

    def value_at(self, places: ArrayLike) -> Floats:
        return np.power(10.0, places) if self.log else np.asarray(places, float)

    @property
    def edges(self) -> Floats:
        """The cells' borders: halfway between neighbours, and no nearer to 0 than to the first."""
        at = self.place(self.values)
        lone = 0.2 if self.log else 0.2 * at[0] or 1.0
        half = np.diff(at) / 2 if len(at) > 1 else np.array([lone / 2])
        # An outermost cell with a close neighbour still needs room for a mark and a click.
        below, above = np.maximum(half[[0, -1]], np.median(half))
        borders = [[at[0] - below], at[:-1] + half[: len(at) - 1], [at[-1] + above]]
        edges = self.value_at(np.concatenate(borders))
        # At α = 0 every Δ is 0, so no cell's colour may reach down there.
        return edges if self.log else edges.clip(min=at[0] / 2)

    def within(self, cells: Indices, share: ArrayLike) -> Floats:
        """The values at a share of the way across some cells."""
        borders = self.place(self.edges)
        return self.value_at(borders[cells] + np.diff(borders)[cells] * np.asarray(share))

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])

    @property
    def ticks(self) -> list[float]:
        """The values themselves if they have room, or else a few round ones."""
        gaps = np.diff(self.place(self.values))
        if len(self.values) <= 2 or (len(self.values) <= 4 and gaps.min() > 0.2 * gaps.sum()):
            return self.values.tolist()
        low, high = np.multiply(self.limits, (1 - 1e-12, 1 + 1e-12))
        if self.log:
            decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
            options = [np.outer(decades, each).ravel() for each in ((1, 2, 5), (1, 3), (1,))]
            options += [decades[:: len(decades) // 5 + 1]]
        else:
            unit = 10 ** np.floor(np.log10(high - low) - 1)
            steps = unit * np.array([2, 5, 10, 20])
            options = [np.arange(low // step, high // step + 2) * step for step in steps]
        inside = [each[(each >= low) & (each <= high)] for each in options]
        chosen = next(each for each in inside if len(each) <= 5)
        return [float(f"{tick:.12g}") for tick in chosen]


def _widest_gap(at: Floats) -> float:
    return float(np.diff(at).max() / np.ptp(at))
