"""What a build would cost, from a short timing. Nothing is written."""

import time
from dataclasses import dataclass

import numpy as np

from cube.dynamics import Label, evolve
from cube.dynamics.labels import DONE
from cube.dynamics.scipy_solver import ScipySolver
from cube.dynamics.solvers import make_solver
from cube.sweep.fill.building import admit
from cube.sweep.fill.schedule import SelectedPart
from cube.sweep.plan.plan import DIMS, planned
from cube.sweep.plan.selection import Selection
from cube.sweep.plan.spec import Sweep
from cube.sweep.store.index import wanted_in
from cube.sweep.store.location import Location
from cube.sweep.store.schema import Header
from cube.sweep.store.store import CubeStore, places_in, read_header

_TIMING_SECONDS = 0.2
#: Flows this many times below or above a threshold no longer feel it.
_FAR = 30


@dataclass(frozen=True)
class Estimate:
    #: Still to simulate. Adaptive grids count with their most.
    trajectories: int
    #: Runs of the deterministic filter.
    relaxations: int
    cpu_seconds: float
    #: Before compression.
    bytes: int
    warnings: list[str]


def estimate(sweep: Sweep, location: Location, solver: str, selection: Selection) -> Estimate:
    header = admit(sweep, location, solver)[0]
    settings, dynamics = sweep.settings, sweep.settings.dynamics
    runs, relaxations = _missing(
        header, location, SelectedPart.of(selection, header.axes, settings.filters)
    )
    steps = runs * dynamics.steps(dynamics.t_end) + relaxations * dynamics.steps(settings.t_relax)
    seconds = sum(
        count * _step_seconds(sweep, name, solver)
        for name, count in zip(header.axes.activation, steps.tolist(), strict=True)
        if count
    )
    size = 4 * sweep.network.n_edges * int(runs.sum() + relaxations.sum())
    return Estimate(int(runs.sum()), int(relaxations.sum()), seconds, size, flow_warnings(sweep))


def _missing(
    header: Header, location: Location, scope: SelectedPart
) -> tuple[np.ndarray, np.ndarray]:
    """By activation: the trajectories and the relaxations in scope that are not stored."""
    counts = planned(header.settings, header.axes, most=True)
    a, i, j, t = (scope.chosen[dim] for dim in DIMS)
    in_scope = np.where(j, np.append(0, np.cumsum(t))[counts], 0)
    in_scope[:, :, 0] = counts[:, :, 0]
    runs = in_scope[:, i].sum(axis=(1, 2)) * a
    relaxations = runs * scope.relax
    if old := read_header(location):
        store = CubeStore(location)
        kept = scope.relax and old.settings.t_relax == header.settings.t_relax
        relaxed = [f for f, name in enumerate(old.axes.filter) if kept and name == "deterministic"]
        for block in store.blocks():
            done = (store["status"][block] == DONE) & wanted_in(block, counts)
            runs[block[0]] -= scope.holds(places_in(block, done)).sum()
            for f in relaxed:
                measured = done & ~np.isnan(store["r"][f, *block])
                relaxations[block[0]] -= scope.holds(places_in(block, measured)).sum()
    return runs, relaxations


def _step_seconds(sweep: Sweep, name: str, solver: str) -> float:
    """The time per trajectory and step in a full batch, once the kernels are compiled."""
    settings, activation = sweep.settings, sweep.settings.activations[name]
    lanes = make_solver(solver, sweep.network, activation.norm, settings.dynamics.precision).lanes
    I0 = next(grid.I0[0] for grid in settings.grid if name in grid.activation)
    labels = [Label(0, name, I0, 1e-3 * I0, lane) for lane in range(lanes)]

    def seconds(steps: int) -> float:
        start = time.thread_time()
        evolve(sweep.network, activation, settings.dynamics, labels, solver=solver, ends=[steps])
        return time.thread_time() - start

    seconds(steps := 1)
    while (taken := seconds(steps)) < _TIMING_SECONDS and steps < 4096:
        steps *= 4
    return taken / steps / lanes


def flow_warnings(sweep: Sweep) -> list[str]:
    """Name the I0 values that put the flows of the uniform start far from a threshold κ."""
    network, warnings = sweep.network, []
    for name in sweep.settings.used:
        activation = sweep.settings.activations[name]
        if not (kappa := activation.kappa):
            continue
        unit = ScipySolver(network, activation.norm, np.dtype(float)).unit_flow(
            np.ones(network.n_edges)
        )
        # An edge that no demand can use carries nothing at any I0.
        carried = unit[unit > 1e-9 * unit.max()]
        low = kappa / unit.max() / (1 if activation.kind == "relu" else _FAR)
        high = _FAR * kappa / carried.min()
        values = {I0 for grid in sweep.settings.grid if name in grid.activation for I0 in grid.I0}
        for side, far in (
            ("below", [v for v in values if v < low]),
            ("above", [v for v in values if v > high]),
        ):
            if far:
                span = f"{min(far):g}" + f" to {max(far):g}" * (len(far) > 1)
                warnings.append(
                    f"{name}: I0 = {span} starts all flows far {side} kappa = {kappa:g}; "
                    f"the median flow meets kappa at I0 = {kappa / np.median(carried):.2g}"
                )
    return warnings
