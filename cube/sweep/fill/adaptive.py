"""How many trajectories the cells of adaptive grids need, given what is stored.

A cell is judged at its least number and then at each whole chunk, on just that many first
trajectories. So the outcome depends neither on the order of the work nor on interruptions.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np

from cube.analysis.filters import get_filter
from cube.dynamics.labels import FAILED
from cube.support.arrays import Floats
from cube.sweep.plan.grids import Adaptive, Grid
from cube.sweep.plan.plan import Counts, planned_counts
from cube.sweep.plan.settings import Settings
from cube.sweep.store.index import Place, read_failures
from cube.sweep.store.schema import CHUNK
from cube.sweep.store.store import CubeStore


def wanted_counts(settings: Settings, store: CubeStore) -> Counts:
    """The plan, with each adaptive cell raised to its next undecided number."""
    counts, random_starts = (
        planned_counts(settings, store.axes),
        settings.dynamics.is_random(alpha=0),
    )
    for grid in settings.grid:
        if isinstance(rule := grid.trajectories, Adaptive):
            activations, I0s, alphas = store.axes.positions(grid)
            if random_starts and not alphas:
                alphas = [0]
            filter, failures = _judging_filter(settings, grid), read_failures(store)
            for a, i in product(activations, I0s):
                needed = [rule.max] * len(alphas)
                if filter is not None:
                    r, finished = _results_so_far(
                        store, filter, a, i, most=rule.max, failures=failures
                    )
                    needed = [_count_needed(rule, r, finished, j, random_starts) for j in alphas]
                counts[a, i, alphas] = np.maximum(counts[a, i, alphas], needed)
                if random_starts:  # Each trajectory is paired with the noiseless one of its start.
                    counts[a, i, 0] = max(counts[a, i, 0], *needed)
    return counts


def _results_so_far(
    store: CubeStore, filter: str, a: int, i: int, *, most: int, failures: Iterable[Place]
) -> tuple[Floats, list[int]]:
    """At one activation and I0: r (alpha, trajectory), and how many first ones each α has tried."""
    r = store["r"][store.axes.filter.index(filter), a, i, :, :most]
    tried = ~np.isnan(r) | (store["status"][a, i, :, :most] == FAILED)
    for *row, j, t in failures:  # A relaxation that fails leaves its trajectory done.
        if row == [a, i] and t < most:
            tried[j, t] = True
    return r, [int(np.append(row, False).argmin()) for row in tried]


def _count_needed(
    rule: Adaptive, r: Floats, finished: list[int], j: int, random_starts: bool
) -> int:
    if not random_starts:
        return stopping_point(rule, r[j], finished[j], r[0, 0])
    # Without any noise, the error is that of r₀ itself.
    changes = r[j] - r[0] if j else r[0]
    return stopping_point(rule, changes, min(finished[j], finished[0]), r[0])


def _judging_filter(settings: Settings, grid: Grid) -> str | None:
    """The first filter under which this grid's trajectories are measured."""
    usable = (name for name in settings.filters if grid.relax or not get_filter(name).relaxes)
    return next(usable, None)


def cannot_judge(settings: Settings, grid: Grid) -> bool:
    return isinstance(grid.trajectories, Adaptive) and not _judging_filter(settings, grid)


def stopping_point(rule: Adaptive, values: Floats, finished: int, r0: float | Floats) -> int:
    """The first number at which the error is small enough, or which is not yet finished.

    `r0` is the baseline's r, or that of each of its trajectories.
    """
    n = rule.min
    while n < rule.max and n <= finished:
        sample, base = (
            ensemble[~np.isnan(ensemble)] for ensemble in (values[:n], np.ravel(r0)[:n])
        )
        if len(sample) < 2 or not len(base):
            break
        if sample.std(ddof=1) / np.sqrt(len(sample)) <= rule.error * base.mean():
            break
        n = min(rule.max, (n // CHUNK + 1) * CHUNK)
    return n
