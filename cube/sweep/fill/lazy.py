"""A cube whose slices are simulated, and stored, when they are computed."""

import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cube.dynamics.activations import Definition
from cube.dynamics.labels import DONE, NOT_PLANNED, PENDING
from cube.errors import InputError
from cube.network.graph import Floats, Indices
from cube.sweep.fill import adaptive
from cube.sweep.fill.building import admit, resolve_sweep, writing_to
from cube.sweep.fill.schedule import Task
from cube.sweep.fill.tasks import TaskStates, WorkerSetup
from cube.sweep.fill.vetting import environment
from cube.sweep.plan.plan import DIMS, Counts
from cube.sweep.plan.spec import SweepLike
from cube.sweep.store import index, lease
from cube.sweep.store.growth import filters_changed, fit_store, physics_changes, record_provenance
from cube.sweep.store.location import Location
from cube.sweep.store.reading import open_cube, sorting
from cube.sweep.store.schema import CHUNK, STATES, Header
from cube.sweep.store.store import Chunk, CubeStore


def lazy_cube(
    sweep: SweepLike | None,
    store: str | os.PathLike[str],
    *,
    solver: str = "compiled",
    activations: Mapping[str, Definition] | None = None,
) -> xr.Dataset:
    """The sweep's cube, at once. Computing a slice simulates the chunks that it lacks.

    They run on the current Dask client, or else in threads, and are stored. `status` never
    simulates: it shows the store as it is when read. Other arguments are as for `build`.
    """
    import dask.array as da

    location = Location.of(store)
    resolved = resolve_sweep(sweep, location, activations)
    setup = admit(resolved, location, solver)[1]
    with writing_to(location), lease.hold(location, brief=True):
        opened = fit_store(location, resolved)
        counts = adaptive.wanted(resolved.settings, opened)
        index.mark_plan(opened, counts)
    header, token = opened.header, uuid.uuid4().hex
    source = _Source(location, header, setup, counts, _extent(opened))

    # Every step is blockwise, so that Dask builds the tasks of a slice and no others.
    def step(function: Any, name: str, out: str, dtype: Any, *args: Any, **new_axes: int) -> Any:
        meta = np.empty((0,) * len(out), dtype)
        return da.blockwise(
            function,
            out,
            *args,
            name=f"{name}-{token}",
            meta=meta,
            new_axes=new_axes,
            concatenate=True,
            align_arrays=False,
        )

    order = sorting(header) | {"trajectory": header.axes.labels("trajectory")}
    cell: list[Any] = [source, None]
    for dim, letter in zip(DIMS, "aijt", strict=True):
        cell += [da.from_array(order[dim], CHUNK if dim == "trajectory" else 1), letter]
    sizes = {"g": len(header.axes.filter), "m": len(header.measures)}
    simulated = step(_simulate, "simulate", "aijtgm", float, *cell, **sizes)
    filters = da.from_array(order["filter"], 1)
    table = step(_filter, "filter", "faijtm", float, *cell, simulated, "aijtgm", filters, "f")

    ds = open_cube(location.url)
    for m, name in enumerate(header.measures):
        ds[name].data = step(_measure, name, "faijt", float, table, "faijtm", m, None)
    for name in [name for name in STATES if name in ds]:
        after = simulated, "aijtgm"
        if name != "conductivity":
            after = table[list(ds["filter"].values).index("deterministic")], "aijtm"
        arguments = *cell, name, None, ds.sizes["edge"], None, *after
        ds[name].data = step(_state, name, "aijte", np.float32, *arguments, e=ds.sizes["edge"])
    return ds


def _extent(store: CubeStore) -> Counts:
    """In each cell, the number of trajectories beyond which nothing is planned or stored."""
    extent = np.zeros(store.axes.shape[:3], np.int32)
    for block in store.blocks():
        ends = (store["status"][block] != NOT_PLANNED) * np.arange(
            block[3].start + 1, block[3].stop + 1
        )
        extent[block[:3]] = np.maximum(extent[block[:3]], ends.max(axis=-1))
    return extent


@dataclass(frozen=True, eq=False)
class _Source:
    location: Location
    header: Header
    setup: WorkerSetup
    counts: Counts
    extent: Counts

    def chunk(self, a: Indices, i: Indices, j: Indices, t: Indices) -> Chunk | None:
        """None where there is nothing to read or to compute."""
        cell = int(a[0]), int(i[0]), int(j[0])
        return (*cell, int(t[0]) // CHUNK) if t[0] < self.extent[cell] else None

    def open(self, writable: bool = False) -> CubeStore:
        """The store, if it still is the one that this Dataset describes. It may have grown."""
        self.setup.check_version()
        store, mine = CubeStore(self.location, writable), self.header
        if (
            physics_changes(store.header, mine.settings, mine.fingerprint)
            or filters_changed(store.header.settings, mine.settings)
            or any(
                getattr(store.axes, dim)[: len(getattr(mine.axes, dim))] != getattr(mine.axes, dim)
                for dim in ("filter", *DIMS[:3])
            )
        ):
            raise InputError(f"{self.location} has other settings by now; call lazy_cube again")
        return store

    def measures(self, chunk: Chunk, size: int, relax: bool) -> Floats:
        """A chunk's measures (trajectory, filter, measure), after computing what it lacks."""
        store = self.open()
        status, values = _indexed(store, chunk)
        trajectory = chunk[3] * CHUNK + np.arange(len(status))
        wanted = trajectory < self.counts[chunk[:3]]
        gaps = np.isnan(values.sum(axis=2))
        cheap = store.axes.labels("filter") != "deterministic"
        unmeasured = gaps[:, cheap].any(axis=1) | (relax & wanted & gaps.any(axis=1))
        missing = np.where(status == DONE, unmeasured, wanted & (status <= PENDING))
        if missing.any():
            lease.wait_until_free(self.location)
            places = np.array([(*chunk[:3], t) for t in trajectory[missing]], np.int32)
            values[missing] = self._compute(store, Task(places, relax))
        return values[:size, : len(self.header.axes.filter), : len(self.header.measures)]

    def _compute(self, store: CubeStore, task: Task) -> Floats:
        batch = TaskStates(store, self.setup, task)
        fresh = [name for name in STATES[: 1 + task.relax] if batch.complete(name)]
        result = batch.result()
        with writing_to(self.location), lease.hold(self.location, brief=True):
            now = self.open(writable=True)
            for name in fresh:
                batch.save(name, now)
            if (now.axes.filter, now.header.measures) == (store.axes.filter, store.header.measures):
                index.record(now, [result])
            record = {"solver": self.setup.solver, **environment()}
            if record not in now.header.provenance:
                record_provenance(now, now.network, [record])
        return result.values


def _indexed(store: CubeStore, chunk: Chunk) -> tuple[NDArray[np.uint8], Floats]:
    rows = store.rows(chunk)
    status = store["status"][rows]
    return status, np.stack([store[name][:, *rows].T for name in store.header.measures], axis=-1)


def _simulate(source: _Source, a: Indices, i: Indices, j: Indices, t: Indices) -> Floats:
    values = np.full((len(t), len(source.header.axes.filter), len(source.header.measures)), np.nan)
    if chunk := source.chunk(a, i, j, t):
        values = source.measures(chunk, len(t), relax=False)
    return values[None, None, None]


def _filter(
    source: _Source, a: Indices, i: Indices, j: Indices, t: Indices, values: Floats, f: Indices
) -> Floats:
    """One filter's measures. The deterministic one costs a second run, so it is made only here."""
    name, chunk = source.header.axes.filter[f[0]], source.chunk(a, i, j, t)
    if chunk and name == "deterministic" and name in source.header.settings.filters:
        values = source.measures(chunk, len(t), relax=True)[None, None, None]
    return values[None, ..., f[0], :]


def _measure(table: Floats, m: int) -> Floats:
    return table[..., m]


def _state(
    source: _Source, a: Indices, i: Indices, j: Indices, t: Indices, name: str, edges: int, _: Any
) -> NDArray[np.float32]:
    if chunk := source.chunk(a, i, j, t):
        store = source.open()
        return np.asarray(store[name][store.rows(chunk)][None, None, None, : len(t)])
    return np.full((1, 1, 1, len(t), edges), np.nan, np.float32)
