"""Trajectories that are stepped together: their arrays, and the actions that make up a step."""

import functools
import math

import numpy as np

from cube.dynamics import equations, noise
from cube.dynamics.backends import Clock, Trajectories, Watch
from cube.dynamics.backends.compiled import holding, stepping
from cube.dynamics.backends.compiled.noise import TILE, Counters
from cube.dynamics.backends.compiled.solver import (
    Drawn,
    EliminationSolver,
    InversionSolver,
    Solve,
)
from cube.dynamics.backends.compiled.stepping import GIVEN, Term
from cube.dynamics.model import Model
from cube.dynamics.schedules import times
from cube.dynamics.settings import LEAST_FLOOR, SCHEDULES
from cube.jit.phases import Action, Call
from cube.jit.vector import REGISTER_BYTES, Width, aligned_zeros
from cube.support.arrays import Array, Floats, Mask

#: The range of I0 × the largest weight in which float32 holds the flows, and their products with D.
_FLOAT32_DEMANDS = 1e-15, 1e25
#: Vectors of several registers hide the latency of a division or a power.
_REGISTERS = 4
#: Demands that are drawn at once, over steps and trajectories.
_DRAWS_AT_ONCE = 1 << 14


class Batch:
    """Whole groups of `lanes` trajectories. One that has failed has a NaN in D."""

    def __init__(
        self,
        model: Model,
        trajectories: Trajectories,
        clock: Clock,
        *,
        solver: EliminationSolver | InversionSolver,
        lanes: int,
        watch: Watch,
    ) -> None:
        self._model, self._clock, self._solver, self._watch = model, clock, solver, watch
        self.trajectories, dynamics = trajectories, model.dynamics
        self._dtype = dtype = np.dtype(dynamics.precision)
        self._lanes = Width(lanes)
        self._like = Width(min(32 * lanes, _REGISTERS * REGISTER_BYTES // dtype.itemsize))
        size = len(self._like) * math.ceil(model.network.n_edges * lanes / len(self._like))
        self._shape = len(trajectories.I0) // lanes, size // lanes, lanes

        #: By the names of `Trajectories.state`.
        self.state = {name: self._laid_out(values) for name, values in trajectories.state.items()}
        self.D, nothing = self.state["conductivity"], np.zeros(0, dtype)
        curve = stepping.curve_of(model.activation)
        self.by_numpy = curve.kind == GIVEN
        reflect = dynamics.boundary == "reflect"
        self._rule = stepping.StepConstants(dynamics.dt, 1 / dynamics.gamma, reflect, curve)
        self._fields = stepping.Fields(
            groups=self._shape[0],
            size=size,
            D=self.D,
            flow=aligned_zeros(len(self.D), dtype),
            source=self.state.get("source", nothing),
            shunt=self.state.get("shunt", nothing),
            given=aligned_zeros(3 * (len(self.D) if self.by_numpy else TILE), dtype),
            floor=trajectories.floor.astype(dtype),
            amplitude=(trajectories.alpha * math.sqrt(dynamics.dt)).astype(dtype),
        )
        #: By trajectory: the restoring rate that made it fail, or 0.
        self.failed_rate = np.zeros(len(trajectories.I0))

        self._first_step, self._loaded_until = np.zeros(1, np.int64), clock.first
        self._terms, self._drawn = self._tables()
        self._io = Solve.of(self.D, self._fields.flow, self._shape[0], lanes)
        #: What fills the flows.
        self.solve: list[Action] = []
        self.bind_solver(anchor=False)
        self._steps = self._bound_steps()

    def _laid_out(self, values: Floats) -> Array:
        """From (trajectory, edge)."""
        flat = aligned_zeros(math.prod(self._shape), self._dtype)
        flat[:] = np.nan
        # What is too large for float32 fails at the first step.
        self._unpadded(flat)[:] = values.reshape(self._shape[0], len(self._lanes), -1).mT
        return flat

    def _unpadded(self, flat: Array) -> Array:
        return flat.reshape(self._shape)[:, : self._model.network.n_edges]

    def by_trajectory(self, flat: Array) -> Array:
        """As (trajectory, edge)."""
        return self._unpadded(flat).mT.reshape(len(self.failed_rate), -1)

    def failed(self) -> Mask:
        return np.isnan(self._unpadded(self.D)).any(axis=1).ravel()

    def strained(self) -> Mask:
        return self._io.worst_strain >= self._io.max_strain

    def bind_solver(self, anchor: bool) -> None:
        I0, dynamics = self.trajectories.I0, self._model.dynamics
        if self._dtype == np.float32:
            demand = I0 * (1 if dynamics.demands_per_step else self._model.network.weight.max())
            fits = (_FLOAT32_DEMANDS[0] <= demand) & (demand <= _FLOAT32_DEMANDS[1])
            I0 = np.where(fits & (self.trajectories.floor >= LEAST_FLOOR["float32"]), I0, np.nan)
        self.solve = self._solver.bind(self._io, I0, self._watch, self._drawn, anchor)

    def _tables(self) -> tuple[stepping.TermTables, Drawn | None]:
        """Room for the schedules and drawn demands of some steps, and of the step before them."""
        schedules, count = self._model.schedules, self._model.dynamics.demands_per_step
        self._rows = 1 + min(schedules.block, self._clock.last - self._clock.first + 1)
        drawn = None
        if count:
            draws = count * len(self.failed_rate)
            self._rows = min(self._rows, 2 + _DRAWS_AT_ONCE // draws)
            drawn = Drawn(self._first_step, np.zeros(self._rows * draws * 2, np.int64), count)
        terms = []
        for key in SCHEDULES:
            width = self._shape[1] if schedules.by_edge and key != "I0_factor" else 1
            timed = key in schedules.timed
            values = np.zeros(width * (self._rows if timed else 1), self._dtype)
            terms.append(Term(values, width * timed))
        return stepping.TermTables(self._first_step, bool(schedules.by_edge), *terms), drawn

    def load(self, step: int) -> int:
        """Have the tables hold this step. Returns the first that they do not hold."""
        schedules, clock, network = self._model.schedules, self._clock, self._model.network
        if step < self._loaded_until:
            return self._loaded_until
        steps = step - 1 + np.arange(self._rows)
        steps[0], self._first_step[0] = clock.before(step), step - 1
        for key, term in zip(SCHEDULES, self._terms[2:], strict=True):
            if term.stride or step == clock.first:
                values = schedules.values(key, steps)
                table = term.values.reshape(len(values), -1)
                table[:, : network.n_edges] = values != 0 if key == "cut" else values
        if self._drawn:
            assert isinstance(self._solver, EliminationSolver)
            keys, turns = self.trajectories.demand_key, steps[:, None] // clock.substeps
            demands = noise.choices(keys, turns, self._drawn.per_step, network.weight)
            self._drawn.places[:] = self._solver.places(demands).ravel()
        changing = schedules.timed or self._drawn
        self._loaded_until = int(steps[-1]) + 1 if changing else clock.last + 1
        return self._loaded_until

    def _bound_steps(self) -> Call:
        dynamics, lanes = self._model.dynamics, len(self._lanes)
        size = noise.block_count(self._model.network.n_edges) * lanes
        counters = Counters(
            size=size,
            used=min(size, self._fields.size),
            both_pairs=self._fields.size > 2 * size,
            keys=self.trajectories.noise_key.reshape(-1, lanes, 4).mT.flatten(),
            blocks=(np.arange(size) // lanes).astype(np.uint32),
            draws=aligned_zeros(4 * TILE, np.float32),
        )
        kind, noisy = None, self.trajectories.alpha.any()
        if noisy and (dynamics.noise_time or dynamics.noise_power):
            memory = self.state.get("noise", np.zeros(0, self._dtype))
            kind = stepping.NoiseKind(memory, equations.renewal(dynamics), dynamics.noise_power)
        # The draws are float32, and so fill their registers with twice as many as D may have.
        wide = Width(min(32 * lanes, _REGISTERS * REGISTER_BYTES // 4, counters.used))
        given = self._rule, self._fields, self._terms, counters, kind
        return stepping.take_steps.bind(*given, self._lanes, self._like, wide if noisy else None)

    def summing(self, sums: Floats) -> Call:
        return stepping.add_to_sums.bind(self.D, sums, self._like)

    def solved_step(self) -> list[Action]:
        activate = functools.partial(self._activate, self._fields.flow)
        return [*self.solve, *[activate] * self.by_numpy, self._steps.over(1, False)]

    def held_steps(self, count: int) -> list[Action]:
        """Under NumPy's activation, `count` must be 1."""
        if not self.by_numpy:
            return [self._steps.over(count, True)]
        call, flows = self._held_flows
        return [call, functools.partial(self._activate, flows), self._steps.over(1, True)]

    def solve_and_hold(self, held_for: int) -> list[Action]:
        """Correct D for the steps since the last solve, and hold the flows anew."""
        by_numpy = [self._held_flows[0], self._activate_for_holding] if self.by_numpy else []
        return [*self.solve, *by_numpy, self._holding.over(held_for)]  # type: ignore[list-item]

    @functools.cached_property
    def _held_flows(self) -> tuple[Call, Array]:
        flows = aligned_zeros(len(self.D), self._dtype)
        return holding.held_flows.bind(self._fields, flows, self._like), flows

    @functools.cached_property
    def _holding(self) -> Call:
        network, dtype = self._model.network, self._dtype
        ends = np.column_stack([network.u, network.v]).ravel()
        graph = holding.Holding(
            u=network.u.astype(np.uint32),
            v=network.v.astype(np.uint32),
            start=np.append(0, np.cumsum(np.bincount(ends))).astype(np.uint32),
            incident=(np.argsort(ends, kind="stable") // 2).astype(np.uint32),
            inverse_length=(np.median(network.length) / network.length).astype(dtype),
            mean_share=(network.n_nodes - 1) / network.n_edges,
            noisy_from=float(self._clock.noisy_from),
            inverse_sums=aligned_zeros(network.n_nodes * len(self._lanes), dtype),
            share=aligned_zeros(self._fields.size, dtype),
            scratch=aligned_zeros(len(self._like), dtype),
        )
        given = self._rule, self._fields, self._terms, graph
        return holding.correct_and_hold.bind(*given, self._lanes, self._like)

    @functools.cached_property
    def _activation_values(self) -> dict[str, Array]:
        """Each as one group's D is laid out."""
        padding, lanes = (0, self._shape[1] - self._model.network.n_edges), len(self._lanes)
        values = self._model.activation_values
        return {name: np.pad(values[name], padding, "edge").repeat(lanes) for name in values}

    def _term(self, term: Term, step: int) -> Array:
        """A schedule at one step, to broadcast against one group's D."""
        width = term.stride or len(term.values)
        values = term.values[(step - self._first_step[0]) * term.stride :][:width]
        return values.repeat(len(self._lanes)) if width > 1 else values

    def _f(self, step: int, Q: Array, D: Array) -> Array:
        """NumPy's activation of arrays (group, edge × lane)."""
        activation, others = self._model.activation, self._activation_values
        if self._model.activation_names_time:
            others = others | {"t": times(step, self._model.dynamics.dt)}
        f = activation(Q.copy() if activation.kind == "custom" else Q, D, **others)
        if np.shape(f) != Q.shape:
            raise ValueError(f"the activation gave shape {np.shape(f)} for flows of {Q.shape}")
        return f

    def _activate(self, flows: Array, step: int) -> None:
        groups, terms = self._shape[0], self._terms
        Q, D, a = (
            flows.reshape(groups, -1),
            self.D.reshape(groups, -1),
            self._term(terms.demand, step),
        )
        if a[0] != 1:
            Q = Q * a
        self._fields.given[: len(self.D)] = self._f(step, Q, D).ravel()
        if self._model.may_overshoot:
            b, g = self._term(terms.decay, step), self._term(terms.growth, step)
            f = functools.partial(self._f, step)
            rates = equations.restoring_rate(f, Q, D, b, g, self._model.dynamics)
            if (rates > self.trajectories.most_rate.min()).any():
                rate = self._unpadded(rates.ravel()).max(axis=1).ravel()
                too_long = (rate > self.trajectories.most_rate) & ~self.failed()
                self.failed_rate[too_long] = rate[too_long]
                self.D.reshape(self._shape)[:, 0][too_long.reshape(groups, -1)] = np.nan

    def _activate_for_holding(self, step: int) -> None:
        groups, a = self._shape[0], self._term(self._terms.demand, step - 1)[0]
        solved, D = self._fields.flow, self.D.reshape(groups, -1)
        flows = solved * a, solved * (a * (1 + equations.NUDGE)), self._held_flows[1] * a
        for given, Q in zip(self._fields.given.reshape(3, groups, -1), flows, strict=True):
            given[:] = self._f(step, Q.reshape(groups, -1), D)
