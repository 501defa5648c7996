"""A cube whose slices are simulated, and stored, when they are computed."""

import functools
import itertools
import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cube.analysis.default_filter import cut_notice
from cube.analysis.filters import get_filter
from cube.analysis.histories import STORED_TIME, histories_in, history_of
from cube.dynamics.activations import Definition
from cube.dynamics.labels import NOT_PLANNED
from cube.support.arrays import Floats, Indices
from cube.support.errors import InputError, notices
from cube.sweep.fill.preparing import (
    announce_corrections,
    check_sweep,
    mark_plans,
    resolve_sweep,
    setups_for,
    writing_to,
)
from cube.sweep.fill.schedule import NOTHING, Request, Task, find_backlog
from cube.sweep.fill.tasks import TaskStates, WorkerSetup
from cube.sweep.fill.worker_checks import environment
from cube.sweep.plan.plan import DIMS, Counts, to_relax
from cube.sweep.plan.spec import SweepLike
from cube.sweep.store import index, lease
from cube.sweep.store.files.location import Location
from cube.sweep.store.growth import record_provenance, update_store
from cube.sweep.store.members import Members, Position, group_name
from cube.sweep.store.owed import Owed, extent, read_owed, settle
from cube.sweep.store.reading import on_dask
from cube.sweep.store.schema import CHUNK, STATES
from cube.sweep.store.stacking import Stack, as_dataset
from cube.sweep.store.store import Chunk, CubeStore, places_in

_TASKS_A_WRITE = 64


def lazy_cube(
    sweep: SweepLike | None,
    store: str | os.PathLike[str],
    *,
    solver: str = "compiled",
    activations: Mapping[str, Definition] | None = None,
) -> xr.Dataset:
    """The sweep's cube, at once. Computing a slice simulates the chunks that it lacks.

    They run on the current Dask client, or else in threads, and are stored. `status` never
    simulates: it shows the store as it is when read.

    Parameters
    ----------
    sweep, store, solver, activations
        As for `build`.
    """
    location = Location.of(store)
    resolved = resolve_sweep(sweep, location, activations)
    updates = check_sweep(resolved, location, solver)[1].values()
    if any(update.owed and update.owed.needs_runs.any() for update in updates):
        raise InputError(
            f"{location} holds histories or relaxed states, which are outdated by new filter "
            "constants or a corrected measure. Only cube.build simulates them again"
        )
    with writing_to(location), lease.hold(location, brief=True) as held:
        updated = update_store(held.guarded, resolved)
        counts = mark_plans(updated, {})
        announce_corrections(
            sum(_measure_what_is_owed(store, solver) for store in updated.stores.values())
        )
        members = Members.of(location)
    setups, stack = setups_for(resolved, members, solver), Stack.of(members)
    fillers = {
        described: _Filler(
            root=location,
            position=position,
            described=described,
            setup=setups[position],
            counts=counts[position],
            extent=_extent(described),
        )
        for position, described in members.stores.items()
    }
    by_index = {index: fillers[described] for index, described in stack.stores.items()}
    ds = _simulating(_Source(stack, by_index, as_dataset(members)))
    ds.encoding["source"] = location.url
    return ds


def _simulating(source: "_Source") -> xr.Dataset:
    """The stored cube, with results that are first computed where they are missing."""
    from cube.sweep.fill.blocks import Blocks, by_blocks, positions

    def step(name: str, function: Any, *arguments: Blocks, **result: Any) -> Blocks:
        return by_blocks(function, *arguments, name=f"{name}-{token}", **result)

    stack, ds, token = source.stack, on_dask(source.stored), uuid.uuid4().hex
    dims, rows = [*stack.varied, *DIMS], [*stack.varied, "filter", *DIMS]
    cell = [
        Blocks(source),
        *(positions(dim, ds.sizes[dim], CHUNK if dim == "trajectory" else 1) for dim in dims),
    ]
    sizes = {"filters": ds.sizes["filter"], "measure": len(stack.measures)}
    simulated = step("simulate", _simulate, *cell, dims=[*dims, *sizes], new_sizes=sizes)
    filters = positions("filter", ds.sizes["filter"], 1)
    table = step("filter", _filter, simulated, filters, *cell, dims=[*rows, "measure"])
    for column, name in enumerate(stack.measures):
        ds[name].data = step(name, _measure, table, Blocks(column), dims=rows).value

    for name in [name for name in STATES if name in ds]:
        after, sizes = simulated if name == "conductivity" else table, {"edge": ds.sizes["edge"]}
        state = functools.partial(_state, name, sizes["edge"])
        ds[name].data = step(
            name, state, after, *cell, dims=[*dims, "edge"], dtype=np.float32, new_sizes=sizes
        ).value

    taken = step("history", _take_history, simulated, *cell, dims=dims, dtype=bool)
    for measure, name in histories_in(ds).items():
        history = functools.partial(_history, measure)
        sizes = {dim: ds.sizes[dim] for dim in ("filter", STORED_TIME)}
        ds[name].data = step(
            name, history, taken, *cell, dims=[*rows, STORED_TIME], new_sizes=sizes
        ).value
    return ds


def _measure_what_is_owed(store: CubeStore, solver: str) -> int:
    """Other constants must not leave a store without its measures. Returns how many were wrong."""
    if (owed := read_owed(store)) is None:
        return 0
    no_counts = Owed.nothing(store.axes).relaxed
    tasks = find_backlog(store, no_counts, None, remeasure=owed.remeasure).tasks()
    results = (TaskStates(store, WorkerSetup(solver), task).result() for _, task in tasks)
    corrected = 0
    while batch := list(itertools.islice(results, _TASKS_A_WRITE)):
        corrected += index.record(store, batch)
    settle(store, owed)
    return corrected


def _extent(store: CubeStore) -> Counts:
    """In each cell, the number of trajectories beyond which nothing is planned or stored."""
    return extent(store, lambda block: store["status"][block] != NOT_PLANNED)


@dataclass(frozen=True, eq=False)
class _Filler:
    """Fills one member."""

    root: Location
    position: Position
    #: As it was when the lazy cube was made.
    described: CubeStore
    setup: WorkerSetup
    counts: Counts
    extent: Counts

    @cached_property
    def relaxed_counts(self) -> Counts:
        return to_relax(self.described.header.settings, self.described.axes, self.counts)

    def open(self, held: lease.Lease | None = None) -> CubeStore:
        """The store, if it still is the one that the Dataset describes. It may have grown."""
        self.setup.check_version()
        root = held.guarded if held else self.root
        try:
            return CubeStore(root.inside(group_name(self.position)), writable=bool(held))
        finally:
            self.described.check_unchanged()

    def measures(self, chunk: Chunk, relax: bool, history: bool = False) -> Floats:
        """A chunk's measures (trajectory, filter, measure), after computing what it lacks.

        A new trajectory always gets its history. A stored one is simulated again only if asked.
        """
        store = self.open()
        *cell, part = rows = store.rows(chunk)
        block = *(slice(position, position + 1) for position in cell), part
        relaxed_counts = (
            self.relaxed_counts if relax else np.broadcast_to(np.int32(0), self.counts.shape)
        )
        request = Request(
            self.counts, relaxed_counts, self.described.header.settings.times, history
        )
        # What a later sweep has planned besides is not this cube's to simulate.
        need = request.needs(store, block, index.wanted_in(block, self.counts))
        values = np.stack([store[name][:, *rows].T for name in store.header.measures], axis=-1)
        for kind in set(need.ravel().tolist()) - {NOTHING}:
            lease.wait_until_free(self.root)
            task = Task.of(places_in(block, need == kind), kind)
            values[need.ravel() == kind] = self._compute(store, task)
        self.described.check_unchanged("r")
        return values

    def _compute(self, store: CubeStore, task: Task) -> Floats:
        batch = TaskStates(store, self.setup, task)
        fresh = [name for name in STATES[: 1 + task.relax] if batch.complete(name)]
        result = batch.result()
        self.described.check_unchanged()  # Taking the lease would make a deleted folder again.
        with writing_to(self.root), lease.hold(self.root, brief=True) as held:
            now = self.open(held)
            for name in fresh:
                batch.save(name, now)
            index.record(now, [result])
            record_provenance(now, [{"solver": self.setup.solver, **environment()}])
        for filter in sorted(result.cutting_filters):
            _warn_once(self.root.url, cut_notice(filter))
        for cause in result.causes.values():
            _warn_once(self.root.url, f"a trajectory failed: {cause}")
        return result.values


@functools.lru_cache(maxsize=256)
def _warn_once(store: str, text: str) -> None:
    """Each chunk of a lazy cube is a task of its own, and many would say the same."""
    notices.warning(text)


@dataclass(frozen=True, eq=False)
class _Source:
    """A block of the Dataset is one index along each dimension, and a chunk of trajectories."""

    stack: Stack
    fillers: dict[tuple[int, ...], _Filler]
    #: Indexing it reads what the store holds by then.
    stored: xr.Dataset

    def find(self, block: tuple[Indices, ...]) -> tuple[_Filler, Chunk] | None:
        """None where there is nothing to read or to compute."""
        *member, a, i, j, t = (positions[:1] for positions in block)
        if filler := self.fillers.get(tuple(int(positions[0]) for positions in member)):
            pairs = zip(DIMS, (a, i, j), strict=False)
            x, y, z = (
                int(self.stack.places(filler.described.axes, d, positions)[0])
                for d, positions in pairs
            )
            if min(x, y, z) >= 0 and t[0] < filler.extent[x, y, z]:
                return filler, (x, y, z, int(t[0]) // CHUNK)
        return None

    def measures(self, block: tuple[Indices, ...], relax: bool) -> Floats:
        """Over (…, trajectory, filter, measure), in the Dataset's order."""
        filters, names = self.stack.labels["filter"].tolist(), self.stack.measures
        values = np.full((len(block[-1]), len(filters), len(names)), np.nan)
        if target := self.find(block):
            header = target[0].described.header
            measured = target[0].measures(target[1], relax)[: len(values)]
            f, m = map(filters.index, header.axes.filter), map(names.index, header.measures)
            kept = measured[:, : len(header.axes.filter), : len(header.measures)]
            values[np.ix_(range(len(measured)), list(f), list(m))] = kept
        return values.reshape(*map(len, block), *values.shape[1:])


def _simulate(source: _Source, *block: Indices) -> Floats:
    return source.measures(block, relax=False)


def _filter(values: Floats, f: Indices, source: _Source, *block: Indices) -> Floats:
    """One filter's measures. The deterministic one costs a second run, so it is made only here."""
    name, target = source.stack.labels["filter"][f[0]], source.find(block)
    if target and get_filter(name).relaxes and name in target[0].described.header.settings.filters:
        values = source.measures(block, relax=True)
    return np.expand_dims(values[..., f[0], :], len(source.stack.varied))


def _measure(table: Floats, m: int) -> Floats:
    return table[..., m]


def _take_history(_: Floats, source: _Source, *block: Indices) -> NDArray[np.bool_]:
    if target := source.find(block):
        target[0].measures(target[1], relax=False, history=True)
    return np.ones(tuple(map(len, block)), bool)


def _history(measure: str, _: Any, source: _Source, *block: Indices) -> Floats:
    dims = [*source.stack.varied, *DIMS]
    return source.stored[history_of(measure)].isel(dict(zip(dims, block, strict=True))).values


def _state(name: str, edges: int, _: Any, source: _Source, *block: Indices) -> NDArray[np.float32]:
    values = np.full((len(block[-1]), edges), np.nan, np.float32)
    if (target := source.find(block)) and name in (store := target[0].open()).metadata:
        stored = store[name][store.rows(target[1])][: len(values)]
        values[: len(stored)] = stored
        target[0].described.check_unchanged(name)
    return values.reshape(*map(len, block), edges)
