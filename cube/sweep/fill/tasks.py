"""What a worker does: simulate what its chunks lack, store it, and measure it."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cube._version import __version__
from cube.analysis.filters import Filter, get_filter
from cube.analysis.metrics import evaluate
from cube.dynamics.ensemble import Label, Runner, relax, run_ensemble
from cube.dynamics.labels import DONE, FAILED
from cube.dynamics.model import Model
from cube.support.arrays import Array
from cube.support.errors import InputError, WorkError
from cube.sweep.fill.schedule import Task
from cube.sweep.fill.task_control import Abandoned, cancellation_watch, one_blas_thread
from cube.sweep.plan.settings import Settings
from cube.sweep.replaying import DRIFT, drift
from cube.sweep.store.index import IndexEntries, Place, blank
from cube.sweep.store.lease import Lease
from cube.sweep.store.members import group_name
from cube.sweep.store.schema import STATES, Header
from cube.sweep.store.store import CubeStore

Rows = NDArray[np.float32]
#: The range of the largest ⟨D⟩ in which a store holds a network and its thinner edges.
_STORED_PEAKS = 1e-30, float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker needs that the store does not hold."""

    solver: str
    functions: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)
    version: str = __version__

    def can_simulate(self, header: Header) -> NDArray[np.bool_]:
        """Along a store's activations: all but the custom ones whose function is not here."""
        known = header.settings.activations
        names = header.axes.activation
        return np.array([known[n].kind != "custom" or n in self.functions for n in names])

    def with_functions(self, settings: Settings) -> Settings:
        activations = {
            name: activation.model_copy(update={"function": self.functions.get(name)})
            for name, activation in settings.activations.items()
        }
        return settings.model_copy(update={"activations": activations})

    def check_version(self) -> None:
        if self.version != __version__:
            raise WorkError(f"a worker has physarum-cube {__version__}, not {self.version}")


def run_task(lease: Lease, setup: WorkerSetup, task: Task) -> IndexEntries:
    """One task of a build. The driver gives no other task these chunks meanwhile."""
    setup.check_version()
    store = CubeStore(lease.guarded.inside(group_name(task.member)), writable=True)
    lease.check()
    batch = TaskStates(store, setup, task)
    for name in STATES[: 1 + task.relax]:
        if batch.complete(name):
            batch.save(name, batch.store)
    return batch.result()


class TaskStates:
    """A task's trajectories, as far as they are known."""

    def __init__(self, store: CubeStore, setup: WorkerSetup, task: Task) -> None:
        self.store, self._task, self._solver = store, task, setup.solver
        self._settings, self._network = store.header.settings, store.shared_network()
        self._labels = [Label(self._settings.seed, *store.label(place)) for place in task.places]
        self._name = self._labels[0].activation
        self._activation = setup.with_functions(self._settings).activations[self._name]
        self._causes: dict[Place, str] = {}
        self._simulated = 0
        #: The named filters that have cut a living network.
        self._cutting_filters: set[str] = set()
        dynamics = self._settings.dynamics
        times = store.axes.stored_time if task.history else ()
        #: The step of each stored time, all steps that are wanted, and ⟨D⟩ at those by row.
        self._steps = [round(time / dynamics.dt) for time in times]
        self._ends = sorted({*self._steps, dynamics.steps(dynamics.t_end)})
        self._snapshots: dict[int, Rows] = {}
        stored = store.axes.states
        self._states = {name: self._read(name) for name in stored}

    @functools.cached_property
    def _pieces(self) -> list[tuple[Any, NDArray[np.bool_], NDArray[np.int32]]]:
        """For each run of a cell's chunks: its index, the task's trajectories in it, their rows."""
        places, pieces = self._task.places, []
        chunks = enumerate(sorted(self._task.chunks()))
        for _, run in itertools.groupby(chunks, lambda item: (*item[1][:3], item[1][3] - item[0])):
            rows = [self.store.rows(chunk) for _, chunk in run]
            cell, first, last = rows[0][:3], rows[0][3].start, rows[-1][3].stop
            inside = (places[:, :3] == cell).all(axis=1)
            inside &= (first <= places[:, 3]) & (places[:, 3] < last)
            pieces.append(((*cell, slice(first, last)), inside, places[inside, 3] - first))
        return pieces

    def _read(self, name: str) -> Rows:
        states = np.empty((len(self._labels), self._network.n_edges), np.float32)
        for index, inside, rows in self._pieces:
            states[inside] = self.store[name][index][rows]
        return states

    def save(self, name: str, store: CubeStore) -> None:
        """Top up the chunks. They are read again here, which keeps the time at risk short."""
        for index, inside, rows in self._pieces:
            chunk, new = store[name][index], self._states[name][inside]
            fresh = np.isnan(chunk[rows, 0]) & ~np.isnan(new[:, 0])
            if fresh.any():
                chunk[rows[fresh]] = new[fresh]
                store[name][index] = chunk

    def complete(self, name: str) -> bool:
        """Compute the missing rows of one of STATES. Returns whether there were any."""
        missing = rows = np.isnan(self._states[name][:, 0])
        if name != "conductivity":
            missing = rows = missing & ~np.isnan(self._states["conductivity"][:, 0])
        elif self._task.history:
            rows = np.ones_like(missing)
        if rows.any():
            with one_blas_thread():
                self._attempt(name, np.flatnonzero(rows).tolist())
            self._simulated += int(rows.sum())
        return bool(missing.any())

    def repeated(self, name: str) -> Iterator[tuple[int, Array, Array]]:
        """Each stored row of one of STATES: its number, its values, and what a new run gives."""
        if rows := np.flatnonzero(~np.isnan(self._states[name][:, 0])).tolist():
            again = self._simulate(name, rows)[0][:, -1]
            yield from zip(rows, self._states[name][rows], again, strict=True)

    def _attempt(self, name: str, rows: list[int]) -> None:
        """A user's function may raise for one trajectory, which must not cost the others."""
        try:
            exact, causes = self._simulate(name, rows)
        except (Abandoned, InputError, MemoryError):
            raise
        except Exception as error:
            if len(rows) == 1:
                self._fail(name, rows[0], f"{type(error).__name__}: {error}")
            else:
                for row in rows:
                    self._attempt(name, [row])
            return
        with np.errstate(over="ignore"):
            runs = exact.astype(np.float32)
        for index, (row, run) in enumerate(zip(rows, runs, strict=True)):
            stored, peak = self._states[name][row], exact[index, -1].max()
            if np.isnan(peak):
                self._fail(name, row, causes.get(index, "the conductivities turned non-finite"))
            elif not _STORED_PEAKS[0] < peak < _STORED_PEAKS[1]:
                cause = f"⟨D⟩ reaches {peak:.2g}, beyond the stored float32; use other units"
                self._fail(name, row, cause)
            elif not np.isnan(stored[0]) and drift(stored, run[-1]) > DRIFT:
                self._fail(name, row, "simulated again for its history, it ended in another state")
            else:
                if np.isnan(stored[0]):
                    stored[:] = run[-1]
                run[-1] = stored  # Another processor may have given other last bits.
                if name == "conductivity" and self._task.history:
                    self._snapshots[row] = run

    def _fail(self, name: str, row: int, cause: str) -> None:
        during = "" if name == "conductivity" else " in the deterministic filter"
        self._causes[tuple(self._task.places[row].tolist())] = cause + during

    def _simulate(self, name: str, rows: list[int]) -> tuple[Array, dict[int, str]]:
        """Over (row, step, edge), and the causes of failures. A relaxation has its end alone."""
        settings, labels = self._settings, [self._labels[row] for row in rows]
        model = Model(self._network, self._activation, settings.dynamics)
        runner = Runner(self._solver, cancellation_watch())
        if name == "conductivity":
            states, causes, _ = run_ensemble(model, labels, runner, ends=self._ends)
            return states.mean, causes
        I0, start = [label.I0 for label in labels], self._states["conductivity"][rows]
        return relax(model, I0, start, runner, t_relax=settings.t_relax)[:, None], {}

    def result(self) -> IndexEntries:
        """Every stored filter's measures, from the conductivities as they are stored."""
        result = blank(self.store, self._task.places, FAILED)
        D, relaxed = self._states[STATES[0]], self._states.get(STATES[1])
        result.status[~np.isnan(D[:, 0])] = DONE
        with one_blas_thread():
            for f, filter in enumerate(map(get_filter, self.store.axes.filter)):
                result.values[:, f] = self._measure(filter, self._labels, D, relaxed=relaxed)
            history = self._history() if self._snapshots else None
        return result._replace(
            causes=self._causes,
            simulated=self._simulated,
            history=history,
            cutting_filters=frozenset(self._cutting_filters),
        )

    def _history(self) -> Array:
        """Over (trajectory, filter, measure, stored time). A filter that relaxes has none."""
        filters, names = self.store.axes.filter, self.store.header.measures
        history = np.full((len(self._labels), len(filters), len(names), len(self._steps)), np.nan)
        rows, positions = list(self._snapshots), np.searchsorted(self._ends, self._steps)
        D = np.array([run[positions] for run in self._snapshots.values()])
        labels = [self._labels[row] for row in rows]
        time = np.array(self.store.axes.stored_time)[:, None]
        for f, filter in enumerate(map(get_filter, filters)):
            if not filter.relaxes:
                values = self._measure(filter, labels, D.swapaxes(0, 1), time=time)
                history[rows, f] = values.transpose(1, 2, 0)
        return history

    def _measure(self, filter: Filter, labels: list[Label], D: Rows, **keys: Any) -> Array:
        """Of ⟨D⟩ (…, label, edge)."""
        keys |= {"I0": [label.I0 for label in labels], "alpha": [label.alpha for label in labels]}
        model = self._network, self._settings, filter, self.store.header.measures
        evaluation = evaluate(*model, D, activation=self._name, **keys)
        if evaluation.has_cut and "time" not in keys:
            self._cutting_filters.add(filter.name)
        return evaluation.values
