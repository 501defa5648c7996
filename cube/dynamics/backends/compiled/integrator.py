"""Step batches of trajectories through time. Python sees them only between stretches of steps."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from cube.dynamics.backends import Clock, States, Trajectories, Watch
from cube.dynamics.backends.compiled import solver as solvers
from cube.dynamics.backends.compiled.batch import Batch
from cube.dynamics.equations import HeldFlows
from cube.dynamics.model import Model
from cube.jit import phases
from cube.jit.vector import aligned_zeros

#: A lone trajectory costs about this share of a full group. Fewer than its inverse go one by one.
_LONE_SHARE = 0.3
#: With so few edges a full group is about as quick, and a lone one's kernels need no compiling.
_FEW_EDGES = 100
#: Edges × trajectories of a batch of several groups. Its arrays stay in the second-level cache.
_BATCH_SIZE = 1 << 14
#: A step costs about this many vector operations for each edge, beside the solve.
_STEP_WORK = 100
#: Where one period is more than the work between two calls of `watch`, the steps taken at once.
_HELD_AT_ONCE = 20
#: Solves between two looks at whether anything still changes, and at least this much work.
_LOOK_EVERY, _LOOK_WORK = 64, 2_000_000


def _solver(model: Model) -> solvers.EliminationSolver | solvers.InversionSolver:
    dynamics = model.dynamics
    norm, n_drawn = model.activation.norm, dynamics.demands_per_step
    return solvers.make_solver(model.network, norm, dynamics.precision, n_drawn)


def batch_size(model: Model) -> int:
    lanes = _solver(model).lanes
    return lanes * max(1, _BATCH_SIZE // (lanes * model.network.n_edges)) if lanes > 1 else 1


def batches(count: int, size: int, lanes: int, lone_pays: bool) -> list[tuple[range, int]]:
    """Split range(count) into batches of at most `size`, each with the lanes of its groups."""
    lone = count % lanes if lone_pays and count % lanes * _LONE_SHARE < 1 else 0
    firsts = range(0, count - lone, size)
    grouped = [(range(first, min(first + size, count - lone)), lanes) for first in firsts]
    return grouped + [(range(row, row + 1), 1) for row in range(count - lone, count)]


def integrate(
    model: Model,
    trajectories: Trajectories,
    clock: Clock,
    watch: Watch,
    on_steps: Callable[[int], object],
) -> States:
    solver, states = _solver(model), States.blank(trajectories, len(clock.ends))
    lone_pays = model.network.n_edges > _FEW_EDGES
    with np.errstate(all="ignore"):
        for rows, lanes in batches(
            len(trajectories.I0), batch_size(model), solver.lanes, lone_pays
        ):
            groups = math.ceil(len(rows) / lanes)
            # The last trajectory also fills the spare lanes.
            filled = trajectories.select((rows[0] + np.arange(groups * lanes)).clip(max=rows[-1]))
            batch = Batch(model, filled, clock, solver=solver, lanes=lanes, watch=watch)
            work = groups * int(solver.work.sum()), groups * _STEP_WORK * model.network.n_edges
            run = _BatchRun(batch, clock, model.is_steady, work, watch, on_steps)
            run.record(states.select(slice(rows.start, rows.stop)))
    return states


class _BatchRun:
    """Takes a batch from end to end. Once every period is the same, periods are skipped."""

    def __init__(
        self,
        batch: Batch,
        clock: Clock,
        steady: bool,
        work: tuple[int, int],
        watch: Watch,
        on_steps: Callable[[int], object],
    ) -> None:
        """`work` is that of a solve, and of the rest of a step."""
        self._batch, self._clock, self._steady = batch, clock, steady
        self._watch, self._on_steps = watch, on_steps
        self._solve_work, self._step_work = work
        self._solves_unseen = max(_LOOK_EVERY, _LOOK_WORK // sum(work))
        #: (end, …): float64 sums of the states in the window before each end.
        self._sums = aligned_zeros(len(clock.ends) * len(batch.D), float)
        self._summing = batch.summing(self._sums)
        self._step = self._next_look = clock.first
        self._settled = self._all_failed = False

    def record(self, states: States) -> None:
        batch, clock, count = self._batch, self._clock, len(states.mean)
        for index, end in enumerate(clock.ends):
            while self._step < end:
                self._watch()
                before = self._step
                self._advance(index)
                self._on_steps(count * (self._step - before))
            steps = min(end - clock.first, clock.window)
            mean = self._sums.reshape(len(clock.ends), -1)[index] / steps if steps else batch.D
            mean = batch.by_trajectory(mean)[:count]
            good = ~self._untrusted()[:count] & np.isfinite(mean).all(axis=1)
            states.mean[good, index] = mean[good]
            for name, final in states.final.items():
                final[good, index] = batch.by_trajectory(batch.state[name])[:count][good]
            states.rate[:, index] = batch.failed_rate[:count]
            states.strained[:, index] = batch.strained()[:count]

    def _advance(self, index: int) -> None:
        """Take some steps toward the end `index`, all of which add to the same sums."""
        clock, step = self._clock, self._step
        if self._all_failed:
            self._step = clock.ends[index]
            return
        held = step >= clock.held_from
        period = clock.period if held else 1
        self._settled &= step != clock.held_from
        open_until = bisect_left(clock.ends, step + 1 + clock.window)
        stop = min(clock.ends[index], clock.last if held else clock.held_from)
        if open_until < len(clock.ends):
            stop = min(stop, clock.ends[open_until] - clock.window)
        summing = [self._summing.over(index, open_until)] if index < open_until else []

        if self._settled and summing and not held:
            self._step = min(stop, step + solvers.WORK_AT_ONCE // len(self._sums) + 1)
            phases.run(summing, step, self._step)
        elif self._settled and not summing and stop - step >= period:
            self._step = stop - (stop - step) % period
        elif step >= self._next_look and stop - step >= period:
            self._look(period, summing)
        else:
            periods = solvers.WORK_AT_ONCE // (self._solve_work + period * self._step_work)
            stop = min(stop, step + (periods * period or min(period, _HELD_AT_ONCE)))
            self._take(min(stop, self._next_look) if self._next_look > step else stop, summing)

    def _look(self, period: int, summing: list[phases.Call]) -> None:
        """Take one period, and see whether each lane has failed, or is noiseless and as it was."""
        batch, end = self._batch, self._step + period
        living = ~batch.failed()
        self._all_failed = not living.any()
        may_settle = self._steady and not batch.trajectories.alpha[living].any()
        self._next_look = end + self._solves_unseen * period * (1 if may_settle else 8)
        if may_settle and not self._all_failed:
            names = ["conductivity", *(HeldFlows._fields if period > 1 else ())]
            before = [batch.by_trajectory(batch.state[name])[living] for name in names]
            while self._step < end:
                self._take(end, summing)
            after = [batch.by_trajectory(batch.state[name])[living] for name in names]
            self._settled = np.array_equal(before, after)

    def _take(self, stop: int, summing: list[phases.Call]) -> None:
        """Take at least one step, and none from `stop` on."""
        batch, clock, step = self._batch, self._clock, self._step
        stop, period = min(stop, batch.load(step)), clock.period
        if step < clock.held_from:
            self._run(lambda: [*batch.solved_step(), *summing], stop)
            return
        stop, phase = min(stop, clock.next_jump(step)), (step - clock.held_from) % period
        one_by_one = bool(summing) or batch.by_numpy
        if not (one_by_one or phase) and clock.held_for(step) == period <= stop - step:
            stop -= (stop - step) % period
            self._run(lambda: batch.solve_and_hold(period) + batch.held_steps(period), stop, period)
            return
        if step == clock.last_solve(step):
            self._solve_and_hold()
        stop = min(stop, step + period - phase)
        stride = 1 if one_by_one else stop - step
        self._run(lambda: [*batch.held_steps(stride), *summing], stop, stride)

    def _run(self, actions: Callable[[], list[phases.Action]], stop: int, stride: int = 1) -> None:
        """A solve stops the loop the first time that it needs anchors."""
        while (step := phases.run(actions(), self._step, stop, stride)) < stop:
            self._step = step
            self._batch.bind_solver(anchor=True)
        self._step = stop

    def _solve_and_hold(self) -> None:
        step = self._step
        self._run(lambda: self._batch.solve_and_hold(self._clock.held_for(step)), step + 1)
        self._step = step

    def _untrusted(self) -> np.ndarray:
        """Under held flows, one more solve checks the last steps like all others, and is undone."""
        batch, clock = self._batch, self._clock
        if self._all_failed or self._step <= max(clock.held_from, clock.first):
            return batch.failed()
        before = {name: values.copy() for name, values in batch.state.items()}
        batch.load(self._step)
        self._solve_and_hold()
        failed = batch.failed()
        for name, values in batch.state.items():
            values[:] = before[name]
        return failed
