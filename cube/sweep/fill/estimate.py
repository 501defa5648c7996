"""What a build would cost, from a short timing. Nothing is written."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.utils import format_time

from cube.analysis.kirchhoff import edge_flows
from cube.dynamics.backends import Clock, get_backend
from cube.dynamics.ensemble import Label, StartingPoint, trajectories_of
from cube.dynamics.labels import DONE
from cube.dynamics.model import Model
from cube.dynamics.schedules import Schedules
from cube.dynamics.settings import Dynamics
from cube.network.graph import Network
from cube.support.errors import notices
from cube.sweep.fill.preparing import check_sweep
from cube.sweep.fill.schedule import Backlog, SelectedPart, selected_parts
from cube.sweep.fill.tasks import WorkerSetup
from cube.sweep.plan.plan import DIMS, Counts, planned_counts, to_relax
from cube.sweep.plan.selection import Selection
from cube.sweep.plan.spec import Member, Sweep
from cube.sweep.store.files.location import Location
from cube.sweep.store.index import lacks_history, wanted_in
from cube.sweep.store.members import Position
from cube.sweep.store.schema import Header
from cube.sweep.store.store import CubeStore

_TIMING_SECONDS = 0.2
#: Flows this many times below or above a threshold no longer feel it.
_FAR = 30


@dataclass(frozen=True)
class BuildCost:
    #: That of the sweep's first member.
    network: Network
    #: Still to simulate. Adaptive grids count with their most.
    trajectories: int
    #: Runs of the deterministic filter.
    relaxations: int
    #: Stored trajectories that are simulated again, for their measures at the sweep's times.
    repeats: int
    cpu_seconds: float
    #: Before compression.
    bytes: int
    warnings: list[str]


def estimate(sweep: Sweep, location: Location, solver: str, selection: Selection) -> BuildCost:
    index, updates = check_sweep(sweep, location, solver)
    headers = {position: update.header for position, update in updates.items()}
    parts = selected_parts(selection, index, headers)
    timed: dict[Any, float] = {}
    counts, seconds, size, warnings = np.zeros(3, int), 0.0, 0, []
    for position, update in updates.items():
        member = _with_all_activations(update.member, update.header)
        settings, missing = member.settings, np.zeros((3, len(update.header.axes.activation)), int)
        if position in index.current:
            missing = np.array(_count_missing(update.header, update.old, parts[position]))
        if owed := update.owed:
            # The sweep's own cells are mostly among those that are owed.
            again = owed.grown(update.header.axes)
            missing[1:] = np.maximum(
                missing[1:], [again.relaxed.sum((1, 2)), again.histories.sum((1, 2))]
            )
        whole = settings.dynamics, settings.dynamics.t_end
        runs_of = (
            whole,
            (settings.dynamics.relaxing(settings.dynamics.t_end), settings.t_relax),
            whole,
        )
        for name, runs in zip(headers[position].axes.activation, missing.T.tolist(), strict=True):
            for count, (dynamics, duration) in zip(runs, runs_of, strict=True):
                if count:
                    seconds += count * _run_seconds(
                        member, name, solver, dynamics=dynamics, duration=duration, timed=timed
                    )
        counts += missing.sum(axis=1)
        size += 4 * member.network.n_edges * int(missing[:2].sum())
        warnings += flow_warnings(member) if position in index.current else []
    trajectories, relaxations, repeats = counts.tolist()
    return BuildCost(
        network=updates[index.current[0]].member.network,
        trajectories=trajectories,
        relaxations=relaxations,
        repeats=repeats,
        cpu_seconds=seconds,
        bytes=size,
        warnings=list(dict.fromkeys(warnings)),
    )


def _with_all_activations(member: Member, header: Header) -> Member:
    """A sweep's member with the store's constants, and the activations that only the store has."""
    activations = header.settings.activations | member.settings.activations
    return replace(member, settings=header.settings.model_copy(update={"activations": activations}))


def _count_missing(
    header: Header, store: CubeStore | None, scope: SelectedPart
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By activation: the trajectories, relaxations and histories in scope that are not stored."""
    counts = planned_counts(header.settings, header.axes, most=True)
    relaxed_counts = to_relax(header.settings, header.axes, counts) * scope.relax
    a, i, j, t = (scope.chosen[dim] for dim in DIMS)

    def in_scope(wanted: Counts) -> np.ndarray:
        chosen = np.where(j, np.append(0, np.cumsum(t))[wanted], 0)
        # A baseline's first trajectory is always in scope.
        chosen[:, :, 0] = np.cumsum([0, 1, *t[1:]])[wanted[:, :, 0]]
        return np.asarray(chosen[:, i].sum(axis=(1, 2)) * a)

    runs, relaxations = in_scope(counts), in_scope(relaxed_counts)
    repeats, times = np.zeros_like(runs), header.settings.times
    if store:
        has_times = set(times) <= set(store.axes.stored_time) and all(
            getattr(store.header, key) == getattr(header, key) for key in ("identity", "measures")
        )
        has_times &= store.axes.filter == header.axes.filter
        kept = store.header.settings.t_relax == header.settings.t_relax
        relaxed = np.flatnonzero(store.axes.relaxing)[:1].tolist() if kept else []
        for block in store.blocks():
            done = (store["status"][block] == DONE) & wanted_in(block, counts)
            runs[block[0]] -= (done & scope.mask(block)).sum()
            if times:
                lacking = done & lacks_history(store, block, times) if has_times else done
                repeats[block[0]] += (lacking & scope.mask(block)).sum()
            for f in relaxed:
                measured = wanted_in(block, relaxed_counts) & ~np.isnan(store["r"][f, *block])
                relaxations[block[0]] -= (measured & scope.mask(block)).sum()
    return runs, relaxations, repeats


def announce_repeats(
    stores: Mapping[Position, CubeStore],
    backlogs: Mapping[Position, Backlog],
    setups: Mapping[Position, WorkerSetup],
) -> None:
    """Say what it costs, before stored trajectories are simulated again for their histories."""
    timed: dict[Any, float] = {}
    total, seconds = 0, 0.0
    for position, store in stores.items():
        if not len(backlogs[position].repeats):
            continue
        setup = setups[position]
        member = Member(setup.with_functions(store.header.settings), store.network)
        counts = np.bincount(backlogs[position].repeats[:, 0])
        for a in np.flatnonzero(counts):
            name, dynamics = store.axes.activation[a], member.settings.dynamics
            seconds += counts[a] * _run_seconds(
                member, name, setup.solver, dynamics=dynamics, duration=dynamics.t_end, timed=timed
            )
        total += counts.sum()
    if total:
        notices.warning(
            f"{total:,} stored trajectories are simulated again for their measures at earlier "
            f"times, in about {format_time(seconds)} of CPU time; nothing that is stored is lost"
        )


def _run_seconds(
    member: Member,
    name: str,
    solver: str,
    *,
    dynamics: Dynamics,
    duration: float,
    timed: dict[Any, float],
) -> float:
    """Members that would take the same time a step are `timed` once."""
    activation = member.settings.activations[name]
    network, steps = member.network, dynamics.steps(duration)
    noise = {"noise_time": dynamics.noise_time, "noise_power": dynamics.noise_power}
    kind: Any = network.n_edges, network.n_demands, activation.kind, activation.norm
    kind += activation.formula, dynamics.precision, dynamics.noise_time > 0, dynamics.noise_power
    kind += (dynamics.demands_per_step,)
    seconds, exact = 0.0, min(steps, dynamics.exact_steps)
    # A schedule costs nothing but a solve where it jumps.
    exact += len(Schedules(network, dynamics).jumps(exact, steps))
    for count, every in ((exact, 1), (steps - exact, dynamics.solve_every)):
        if count and (kind, every) not in timed:
            changes = noise | {"solve_every": every, "t_exact": 0.0}
            trial = dynamics.relaxing(0.0).model_copy(update=changes)
            timed[kind, every] = _step_seconds(member, name, solver, trial)
        seconds += count * timed.get((kind, every), 0)
    return seconds


def _step_seconds(member: Member, name: str, solver: str, dynamics: Dynamics) -> float:
    """The time per trajectory and step in a full batch, once the kernels are compiled."""
    settings, backend = member.settings, get_backend(solver)
    model = Model(member.network, settings.activations[name], dynamics)
    grids = [grid for grid in settings.grid if name in grid.activation] or settings.grid
    I0, count = float(np.median(grids[0].I0)), min(backend.batch_size(model), 64)
    batch = trajectories_of(
        model, [Label(0, name, I0, 1e-3 * I0, k) for k in range(count)], StartingPoint()
    )

    def seconds(steps: int) -> float:
        # Not by `run_ensemble`, which would run a failed batch again with other settings.
        began = time.thread_time()
        backend.integrate(model, batch, Clock(model, 0, [steps], 0), lambda: None, lambda _: None)
        return time.thread_time() - began

    seconds(steps := 2 * dynamics.solve_every)
    while (taken := seconds(steps)) < _TIMING_SECONDS and steps < 4096:
        steps *= 4
    return taken / steps / count


def flow_warnings(sweep: Member) -> list[str]:
    """Name the I0 values that put the flows of the uniform start far from a threshold κ."""
    network, dynamics, warnings = sweep.network, sweep.settings.dynamics, []
    blocks = Schedules(network, dynamics).blocks("I0_factor", 0, dynamics.steps(dynamics.t_end))
    factors = np.vstack([values for _, values in blocks])
    for name in sweep.settings.used:
        activation = sweep.settings.activations[name]
        if not (kappa := activation.kappa) or dynamics.demands_per_step:
            continue
        unit = edge_flows(network, np.ones(network.n_edges), 1.0, activation.norm)
        # An edge that no demand can use carries nothing at any I0.
        carried = unit[unit > 1e-9 * unit.max()]
        low = kappa / unit.max() / (1 if activation.kind == "relu" else _FAR)
        high = _FAR * kappa / carried.min()
        values = {I0 for grid in sweep.settings.grid if name in grid.activation for I0 in grid.I0}
        for side, far in (
            ("below", [v for v in values if v * factors.max() < low]),
            ("above", [v for v in values if v * factors.min() > high]),
        ):
            if far:
                span = f"{min(far):g} to {max(far):g}" if len(far) > 1 else f"{far[0]:g}"
                warnings.append(
                    f"{name}: I0 = {span} starts all flows far {side} kappa = {kappa:g}; "
                    f"the median flow meets kappa at I0 = {kappa / np.median(carried):.2g}"
                )
    return warnings
