"""Run any number of trajectories, and run again more carefully those that could not be carried."""

import contextlib
import ctypes
import functools
import math
import multiprocessing
import platform
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cube.dynamics import equations, noise
from cube.dynamics.activations import Activation
from cube.dynamics.backends import Clock, States, Trajectories, Watch, get_backend
from cube.dynamics.model import Model
from cube.dynamics.settings import Dynamics
from cube.network.graph import Network
from cube.support.arrays import Floats, Mask
from cube.support.waits import announce_wait

#: The most that a step may be of an edge's time to return to rest. Above 1 it overshoots. Under
#: noise, the variance is too large by half of it.
_LONGEST_STEP, _LONGEST_NOISY_STEP = 1.0, 0.2
#: Shortened steps keep to this share of either.
_SHORTENED = 0.25
MAX_SUBSTEPS = 256
_REPORT_SECONDS = 0.1
#: Options of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


class Label(NamedTuple):
    """All that a trajectory's noise depends on.

    Parameters
    ----------
    seed
        The sweep's seed.
    activation
        The activation's name.
    I0, alpha
        The demand strength and the noise amplitude.
    trajectory
        The trajectory's number in its cell, from 0.
    """

    seed: int
    activation: str
    I0: float
    alpha: float
    trajectory: int


class StepCounter:
    """Counts the steps of all trajectories, and passes that on a few times a second."""

    def __init__(self, report: Callable[[int, int], object] = lambda done, total: None) -> None:
        #: The total grows where trajectories are run again.
        self.done = self.total = 0
        self._report, self._due = report, 0.0

    def add(self, steps: int) -> None:
        self.done += steps
        if (now := time.monotonic()) >= self._due or self.done == self.total:
            self._due = now + _REPORT_SECONDS
            self._report(self.done, self.total)


@dataclass(frozen=True)
class StartingPoint:
    """Where trajectories begin."""

    #: (trajectory, edge) or (edge), by the names of `States.final`. By default D is D0.
    state: Mapping[str, Floats] = field(default_factory=dict)
    #: Whether `start_spread` applies to it.
    spread: bool = True
    #: The first step, and that from which flows are held: by default, `t_exact` later.
    step: int = 0
    held_from: int | None = None

    def first_held(self, dynamics: Dynamics) -> int:
        return self.step + dynamics.exact_steps if self.held_from is None else self.held_from


@dataclass(frozen=True)
class Runner:
    """How trajectories are run. Only `solver` can change a result, in its last digits."""

    solver: str = "compiled"
    #: Is called several times a second, and ends the run by raising.
    watch: Watch = lambda: None
    counter: StepCounter = field(default_factory=StepCounter)


class Ensemble(NamedTuple):
    states: States
    #: By row: why the last end of a trajectory failed.
    causes: dict[int, str]
    #: By trajectory: whether it was run again without a shortcut, or in shorter steps.
    retried: Mask


def evolve(
    network: Network,
    activation: Activation,
    dynamics: Dynamics,
    labels: Sequence[Label],
    *,
    solver: str = "compiled",
    start: ArrayLike | None = None,
    ends: Sequence[int] | None = None,
) -> Floats:
    """⟨D⟩ (trajectory, end, edge) at the steps `ends`, by default only the last.

    Parameters
    ----------
    network, activation, dynamics
        The model.
    labels
        One for each trajectory.
    solver
        "compiled" or "scipy".
    start
        Conductivities over (edge) or (trajectory, edge) that take the place of D0.
    ends
        Numbers of steps, in ascending order.
    """
    origin = StartingPoint({} if start is None else {"conductivity": np.asarray(start, float)})
    model = Model(network, activation, dynamics)
    return run_ensemble(model, labels, Runner(solver), origin=origin, ends=ends).states.mean


def run_ensemble(
    model: Model,
    labels: Sequence[Label],
    runner: Runner,
    *,
    origin: StartingPoint | None = None,
    ends: Sequence[int] | None = None,
) -> Ensemble:
    """The states after the numbers of steps `ends`, by default at `t_end`.

    A trajectory whose steps are too long is run again in shorter ones. One that held flows cannot
    carry is run again with a solve at every step, and one that float32 cannot carry, in float64.
    Each end has the bits of a run that ends there, whatever the other ends are.
    """
    _reuse_freed_memory()
    dynamics, origin = model.dynamics, origin or StartingPoint()
    steps = [origin.step + end for end in ends or [dynamics.steps(dynamics.t_end)]]
    attempt = _Attempt(model, origin.step, origin.first_held(dynamics), runner)
    return attempt.run(trajectories_of(model, labels, origin), steps)


def trajectories_of(model: Model, labels: Sequence[Label], origin: StartingPoint) -> Trajectories:
    dynamics, shape = model.dynamics, (len(labels), model.network.n_edges)
    I0, alpha = np.array([label[2:4] for label in labels], float).reshape(-1, 2).T
    floor = model.floor(I0)

    def shared_keys(purpose: str) -> noise.Words:
        return np.array([noise.shared_key(row.seed, purpose, row.trajectory) for row in labels])

    keys = np.array([noise.noise_key(*label) for label in labels])
    D = np.broadcast_to(origin.state.get("conductivity", model.start()), shape)
    if dynamics.start_spread and origin.spread:
        D = D * np.exp(dynamics.start_spread * noise.normals(shared_keys("start"), 0, shape[1]))
        D = np.maximum(D, floor[:, None] if dynamics.floor else 0)
    state, missing = {"conductivity": D}, np.array(np.nan)
    if dynamics.noise_time:  # It starts stationary, from the draws of the step before the first.
        state["noise"] = origin.state.get("noise", missing)
        if (lacking := np.isnan(state["noise"])).any():
            draws = noise.normals(keys, origin.step - 1, shape[1])
            fresh = equations.stationary_spread(dynamics) * draws
            state["noise"] = np.where(lacking, fresh, state["noise"])
    if dynamics.solve_every > 1:
        state |= {name: origin.state.get(name, missing) for name in equations.HeldFlows._fields}
    # dt itself is the user's choice, against the plain decay of rate 1.
    noisy_rate = max(_LONGEST_NOISY_STEP / dynamics.dt, 1)
    return Trajectories(
        I0=I0,
        alpha=alpha,
        floor=floor,
        noise_key=keys,
        demand_key=shared_keys("demands") if dynamics.demands_per_step else keys,
        most_rate=(1 + 1e-9) * np.where(alpha > 0, noisy_rate, _LONGEST_STEP / dynamics.dt),
        state={name: np.broadcast_to(values, shape) for name, values in state.items()},
    )


class _Attempt(NamedTuple):
    """One way to run trajectories. Its steps are those of the model, each cut into `substeps`."""

    model: Model
    first: int
    held_from: int
    runner: Runner
    substeps: int = 1

    def run(self, trajectories: Trajectories, ends: list[int]) -> Ensemble:
        states = self._integrate(trajectories, ends)
        failed, causes = np.isnan(states.mean[..., 0]), {}
        retried = np.zeros(len(failed), bool)
        # How many times shorter the steps must be. 1 stands for a failure of another cause.
        most = trajectories.most_rate[:, None] * self.substeps * _SHORTENED
        shorter = np.where(states.rate > 0, 2 ** np.ceil(np.log2((states.rate / most).clip(2))), 1)
        for factor in np.unique(shorter[failed]):
            needed = failed & (shorter == factor)
            if (safer := self._safer(factor)) is None:
                for row in np.flatnonzero(needed[:, -1]).tolist():
                    causes[row] = self._cause(factor, states.strained[row, -1])
                continue
            rows, columns = (np.flatnonzero(needed.any(axis=axis)) for axis in (1, 0))
            again = safer.run(trajectories.select(rows), [ends[column] for column in columns])
            # Only the ends that failed are replaced, so each is what a run of that length gives.
            wanted = needed[np.ix_(rows, columns)]
            states.mean[needed] = again.states.mean[wanted]
            for name, final in states.final.items():
                final[needed] = again.states.final[name][wanted]
            causes |= {
                int(rows[row]): why for row, why in again.causes.items() if needed[rows[row], -1]
            }
            retried[rows] = True
        return Ensemble(states, causes, retried)

    def _integrate(self, trajectories: Trajectories, ends: list[int]) -> States:
        model, runner, spread = self.model, self.runner, 1.0
        if self.substeps > 1:
            if multiprocessing.parent_process() is None:
                announce_wait(
                    f"edges return to rest too fast for dt, so {len(trajectories.I0):,} "
                    f"trajectories are run again in steps of dt / {self.substeps}"
                )
            model = model.with_settings(dt=model.dynamics.dt / self.substeps)
            spread = equations.stationary_spread(model.dynamics)
            spread /= equations.stationary_spread(self.model.dynamics)
            state = {
                name: values * spread if name == "noise" else values
                for name, values in trajectories.state.items()
            }
            most_rate = trajectories.most_rate * self.substeps * _SHORTENED
            trajectories = trajectories._replace(state=state, most_rate=most_rate)
        clock = Clock(model, self.first, ends, self.held_from, self.substeps)
        runner.counter.total += len(trajectories.I0) * (clock.last - clock.first)
        backend = get_backend(runner.solver)
        states = backend.integrate(model, trajectories, clock, runner.watch, runner.counter.add)
        if "noise" in states.final:
            states.final["noise"] /= spread
        for most in np.unique(trajectories.most_rate):
            step, decay = model.schedules.first_above("decay", most, clock.first, clock.last)
            too_long = np.outer(trajectories.most_rate == most, np.array(clock.ends) > step)
            states.mean[too_long] = np.nan
            states.rate[too_long & (states.rate == 0)] = decay
            for final in states.final.values():
                final[too_long] = np.nan
        return states

    def _safer(self, shorter: float) -> "_Attempt | None":
        """With shorter steps, or else with one shortcut less, if there is such an attempt."""
        dynamics = self.model.dynamics
        if self.substeps * shorter > MAX_SUBSTEPS:
            return None
        if shorter > 1 or dynamics.solve_every > 1:
            model = self.model.with_settings(solve_every=1)
            return self._replace(model=model, substeps=int(self.substeps * shorter))
        if dynamics.precision == "float32" and self.runner.solver == "compiled":
            return self._replace(model=self.model.with_settings(precision="float64"))
        return None

    def _cause(self, shorter: float, strained: bool) -> str:
        if shorter > 1:
            dt = self.model.dynamics.dt / self.substeps / shorter
            dt = 10 ** math.floor(math.log10(max(dt, 1e-300)))
            return f"the steps are too long for how fast an edge returns to rest; use dt = {dt:g}"
        if strained:
            return (
                "the conductivities span too many decades for the flows to be solved; "
                "if they do not grow without bound, raise floor"
            )
        return "the conductivities turned non-finite"


@functools.cache
def _reuse_freed_memory() -> None:
    """Have glibc keep up to 64 MB of freed memory, the most that it would choose by itself.

    Dask's nanny makes workers hand back all above 64 kB, less than one array of a batch. An
    activation's temporary arrays would then cost page faults at every step.
    """
    if platform.libc_ver()[0] == "glibc":
        with contextlib.suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
            libc.mallopt(_TRIM_THRESHOLD, 64 << 20)


def relax(
    model: Model,
    I0: ArrayLike,
    conductivity: ArrayLike,
    runner: Runner,
    *,
    t_relax: float | None = None,
    final_time: float | None = None,
) -> Floats:
    """The deterministic filter's run: ⟨D⟩ after `t_relax` without noise, from D′ = D / max D.

    Parameters
    ----------
    model
        That which gave `conductivity`.
    I0
        The demand strength, for all trajectories or for each.
    conductivity
        D over (trajectory, edge). Rows that died out, or are NaN, come back as they are.
    runner
        The solver, and who watches it.
    t_relax, final_time
        The duration, and the time at which the first run ended. Both are `t_end` by default.
    """
    dynamics, result = model.dynamics, np.array(conductivity, float)
    I0, peak = np.broadcast_to(I0, len(result)), result.max(axis=1)
    floor = model.floor(I0)
    if (alive := peak > 10 * floor).any():
        # The paper's D′ has the peak 1, where D0 is 0.5. That follows the unit if the floor does.
        unit = 1 if dynamics.floor else 2 * model.start().max()
        start = np.maximum(result[alive] / peak[alive, None] * unit, floor[alive, None])
        labels = [Label(0, "", strength, 0.0, 0) for strength in I0[alive]]
        ends = [dynamics.steps(t_relax or dynamics.t_end, "t_relax")]
        relaxing = model.relaxing(final_time or dynamics.t_end)
        run = run_ensemble(
            relaxing, labels, runner, origin=StartingPoint({"conductivity": start}), ends=ends
        )
        result[alive] = run.states.mean[:, 0]
    return result
