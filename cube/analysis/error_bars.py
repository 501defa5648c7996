"""The error of a cell's Δ, its tests and the false discovery rate, on plain arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use. `stats` is avoided, as it takes half a second.

from cube.analysis.front import ROUNDING
from cube.analysis.reductions import count, highest, lowest, mean, over_trajectories, std, ties
from cube.support.arrays import Floats, Mask

#: An outcome that n trajectories all missed may have a chance of up to ln(40) / n (97.5 %).
#: Over 1.96, that is its weight in a standard error.
UNSEEN = np.log(40) / 1.96


@dataclass(frozen=True, eq=False)
class DeltaEstimate:
    """One measure's Δ in each cell, and what its tests need."""

    delta: Floats
    y0: Floats
    error: Floats
    #: The errors of the one-sided tests, which also allow for an unseen outcome on the other side.
    error_of_rise: Floats
    error_of_fall: Floats
    #: Student's degrees of freedom. NaN where a cell is not tested.
    freedom: Floats
    #: The cells in which no rise counts.
    spurious: Mask

    def interval(self, confidence: float, nonnegative: bool = False) -> tuple[Floats, Floats]:
        """That of a `nonnegative` measure ends at Δ = −y₀."""
        t = scipy.special.stdtrit(self.freedom, (1 + confidence) / 2)
        above = np.where(self.error == 0, 0, t * self.error)
        below = np.minimum(above, abs(self.delta + self.y0)) if nonnegative else above
        return self.delta - below, self.delta + above

    def relative(self, size: Floats) -> Floats:
        return size / np.where(self.y0 != 0, abs(self.y0), np.nan)

    def p_of_change(self) -> Floats:
        return 2 * self._tail(abs(self.delta), self.error)

    def p_of_rise(self, share: float = 0) -> Floats:
        """The one-sided p-value of Δ/|y₀| ≤ `share`."""
        p = self._tail(self.delta - share * abs(self.y0), self.error_of_rise)
        return np.where(self.spurious & ~np.isnan(p), 1.0, p)

    def p_of_fall(self, share: float = 0) -> Floats:
        """The one-sided p-value of Δ/|y₀| ≥ `share`."""
        return self._tail(share * abs(self.y0) - self.delta, self.error_of_fall)

    def _tail(self, distance: Floats, error: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(distance != 0, distance / error, 0)
        return np.asarray(scipy.special.stdtr(self.freedom, -t))


def error_with_unseen(variance: Floats | float, n: Floats | int, jump: Floats) -> Floats:
    """The error of a mean of n runs, which may all have missed an outcome that lies `jump` away."""
    return np.asarray((variance + (UNSEEN * jump / np.maximum(n, 1)) ** 2) ** 0.5)


def errors_of_mean(
    variance: Floats, n: Floats | int, *, tied_jump: Floats, below: Floats, above: Floats
) -> tuple[Floats, Floats, Floats]:
    """The errors of a change, a rise and a fall, where runs reach `below` and `above` the mean."""
    change, rise, fall = (
        error_with_unseen(variance, n, np.maximum(tied_jump, tail)) for tail in (0, below, above)
    )
    return change, rise, fall


class Sample(NamedTuple):
    """What the tests need of each cell's runs. Against an ensemble, it is of paired differences."""

    n: Floats
    change: Floats
    y0: Floats
    #: Of the mean.
    variance: Floats
    top: Floats
    centre: Floats
    bottom: Floats
    ties: Floats
    #: The range of the runs themselves, where they are paired.
    unpaired_width: Floats
    #: 1 for the cells that have no error, and for those in which no rise counts.
    exact: Floats
    spurious: Floats


@np.errstate(invalid="ignore")
def sample_of(
    y: Floats, y0: Floats, *, scatter: Floats | None, exact: Mask, spurious: Mask
) -> Sample:
    """Of runs (…, trajectory). If y₀ is an ensemble's mean, `scatter` holds its runs less y₀."""
    n, change = over_trajectories(count, y), over_trajectories(mean, y) - y0
    if scatter is None:
        variance, width = over_trajectories(std, y) ** 2 / np.maximum(n, 1), np.zeros(n.shape)
    else:
        # Each number's share in the error. It has two terms where both ensembles hold that number.
        shares = _shares_of_error(y) - _shares_of_error(scatter)
        n = np.minimum(n, count(scatter))
        variance = np.where(n > 1, np.sum(shares**2, axis=-1), np.nan)
        width = _width(highest(y), lowest(y))
        y = y - np.nan_to_num(scatter)
    return Sample(
        n=n,
        change=change,
        y0=y0,
        variance=variance,
        top=over_trajectories(highest, y),
        centre=over_trajectories(mean, y),
        bottom=over_trajectories(lowest, y),
        ties=over_trajectories(ties, y),
        unpaired_width=width,
        exact=exact.astype(float),
        spurious=spurious.astype(float),
    )


@np.errstate(invalid="ignore")
def estimate(sample: Sample, map_axes: int) -> DeltaEstimate:
    """Of cells whose last `map_axes` span a map.

    The squared error is s²/n + (1.88 τ R / n)², with τ the share of ties and R the size of a jump:
    the cell's range, y₀ included, or if larger the median range of the map's varying cells.

    Student's test finds false rises where runs are skewed downwards, as when a few lose a link. So
    for the test of a rise, τ R is at least the depth of the lowest run below the mean, likewise
    the cell's or the map's.
    """

    def typical(sizes: Floats) -> Floats:
        return by_map(median_above_zero, sizes, map_axes)

    n, change, y0, exact = sample.n, sample.change, sample.y0, sample.exact == 1
    width = _width(sample.top, sample.bottom)
    usual = typical(width)
    # Where every pair of a map agrees, only the runs themselves show how far outcomes lie apart.
    usual = np.where(usual > 0, usual, typical(sample.unpaired_width))
    jump = np.maximum(np.maximum(sample.top, y0) - np.minimum(sample.bottom, y0), usual)
    below, above = (
        np.maximum(tail, typical(np.where(width > 0, tail, 0)))
        for tail in (sample.centre - sample.bottom, sample.top - sample.centre)
    )
    errors = errors_of_mean(
        sample.variance, n, tied_jump=sample.ties * jump, below=below, above=above
    )
    error, of_rise, of_fall = (
        np.where(np.isnan(change), np.nan, np.where(exact, 0, size)) for size in errors
    )
    return DeltaEstimate(
        delta=np.where(abs(change) <= ROUNDING * abs(y0), 0, change),
        y0=y0,
        error=error,
        error_of_rise=of_rise,
        error_of_fall=of_fall,
        freedom=np.where((n > 1) & ~exact, n - 1, np.nan),
        spurious=sample.spurious == 1,
    )


def _shares_of_error(y: Floats) -> Floats:
    """Terms whose squares add up to the squared standard error of the mean."""
    n = count(y)[..., None]
    return np.nan_to_num((y - mean(y)[..., None]) / np.sqrt(np.maximum(n * (n - 1), 1)))


def _width(top: Floats, bottom: Floats) -> Floats:
    """0 where the runs differ by rounding alone."""
    return np.where(top - bottom > ROUNDING * abs(top), top - bottom, 0)


def median_above_zero(sizes: Floats) -> Floats:
    return np.full(sizes.shape, np.median(sizes[sizes > 0]) if (sizes > 0).any() else 0.0)


def by_map(function: Callable[[Floats], Floats], cells: Floats, map_axes: int) -> Floats:
    """Apply a function that gives a value for each cell of a map, to each map."""
    cells = np.asarray(cells)
    maps = cells.reshape(math.prod(cells.shape[: cells.ndim - map_axes]), -1 if cells.size else 0)
    return np.reshape([function(one_map) for one_map in maps], cells.shape)


def adjust(p: Floats) -> Floats:
    """Benjamini–Hochberg: of m known values, the k-th least gets the least m pⱼ / j for j ≥ k."""
    m, q = np.count_nonzero(~np.isnan(p)), np.full(p.size, np.nan)
    order = np.argsort(p, axis=None)[:m][::-1]
    q[order] = np.minimum.accumulate(p.flat[order] * (m / np.arange(m, 0, -1)))
    return q.reshape(p.shape)
