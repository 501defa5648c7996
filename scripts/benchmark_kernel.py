"""Time trajectories and steps on Tokyo against the model as written, and their phases."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import cube
from cube.dynamics.activations import BUILT_IN, Activation
from cube.dynamics.backends import Clock
from cube.dynamics.backends.compiled.batch import Batch
from cube.dynamics.backends.compiled.solver import make_solver
from cube.dynamics.ensemble import Label, StartingPoint, evolve, trajectories_of
from cube.dynamics.model import Model
from cube.dynamics.settings import Dynamics
from cube.jit.phases import run
from cube.jit.vector import REGISTER_BYTES
from cube.network.matrices import incidence
from cube.sweep.fill.worker_checks import environment

I0 = {"two_norm": 0.045, "hill_1.6": 0.02, "hill_2": 0.04, "relu": 0.004}
ALPHA, ENSEMBLE, STEPS = 1e-3, 16, 300
TOKYO = cube.load_network("tokyo")


def best(jobs: dict[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """Each job's least CPU time in µs. Jobs take turns, so that a busy spell hits them alike."""
    times = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for key, job in jobs.items():
            start = time.thread_time()
            job()
            times[key] = min(times[key], 1e6 * (time.thread_time() - start))
    return times


def as_written(name: str, D: np.ndarray) -> Callable[[], Any]:
    """One step by SciPy's splu, with a right-hand side for each of the 528 demands."""
    free = np.arange(TOKYO.n_nodes) != TOKYO.source[0]
    A, rng, activation = (
        incidence(TOKYO.n_nodes, TOKYO.u, TOKYO.v)[free],
        np.random.default_rng(0),
        BUILT_IN[name],
    )
    b, demands = np.zeros((TOKYO.n_nodes, TOKYO.n_demands)), np.arange(TOKYO.n_demands)
    b[TOKYO.source, demands], b[TOKYO.sink, demands] = (
        I0[name] * TOKYO.weight,
        -I0[name] * TOKYO.weight,
    )
    b = b[free]

    def step() -> Any:
        conductance = D / TOKYO.length
        p = splu(sp.csc_matrix(A @ sp.diags_array(conductance) @ A.T)).solve(b)
        f = activation(np.linalg.norm(conductance[:, None] * (A.T @ p), activation.norm, axis=1))
        noise = ALPHA * np.sqrt(0.05) * rng.standard_normal(len(D))
        return np.maximum(D + 0.05 * (f - D) + noise, 1e-12)

    return step


def labels(name: str, count: int) -> list[Label]:
    return [Label(0, name, I0[name], ALPHA, index) for index in range(count)]


def trajectories(states: dict[str, np.ndarray], rounds: int) -> None:
    """Whole runs from D0, with their set-up, their first solved steps and their average."""
    cases = [("float32", 1), ("float64", 10), ("float32", 10)]
    titles = [f"{precision}, `solve_every = {every}`" for precision, every in cases]
    print(f"| activation | as written | {' | '.join(titles)} |\n" + "| --- " * 5 + "|")
    for name, D in states.items():
        step = as_written(name, D[0])
        jobs: dict[Any, Any] = {"as written": lambda step=step: [step() for _ in range(40)]}
        for precision, every in cases:
            dynamics = Dynamics.model_validate({"precision": precision, "solve_every": every})
            job = partial(evolve, TOKYO, BUILT_IN[name], dynamics, labels(name, ENSEMBLE))
            job(ends=[dynamics.exact_steps + 1])  # Compiles it.
            jobs[precision, every] = job
        work = [40] + [ENSEMBLE * dynamics.steps(dynamics.t_end)] * len(cases)
        print_row(name, best(jobs, rounds), work)


def general_step(states: dict[str, np.ndarray], rounds: int) -> None:
    """Each case against the plain step of `hill_1.6`, at the defaults and with both shortcuts."""
    cases: dict[str, dict[str, Any]] = {
        "the plain step": {},
        "four schedules of t": {
            "I0_factor": "1 + 0.3 * sin(2 * pi * t / 50)",
            "decay": "1 + 0.1 * (t > 10)",
            "growth": "0.01 * exp(-t / 10)",
            "alpha_factor": "exp(-t / 200)",
        },
        "three formulas of the edge": {
            "decay": "1 + 0.1 * (y > 15)",
            "growth": "0.0001 * length",
            "alpha_factor": "x / 15",
        },
        "three formulas of the edge and t": {
            "decay": "1 + 0.1 * (y > 15) * (sin(t / 8) > 0)",
            "growth": "0.0001 * length * exp(-t / 10)",
            "alpha_factor": "x / 15 * exp(-t / 200)",
        },
        "coloured noise": {"noise_time": 1},
        "multiplicative noise": {"noise_power": 1},
        "coloured, with `noise_power = 0.7`": {"noise_time": 1, "noise_power": 0.7},
        "Hill as a formula": {},
    }
    name, formula = "hill_1.6", Activation.model_validate({"formula": "Q**1.6 / (1 + Q**1.6)"})
    held = {"precision": "float32", "solve_every": 10, "t_exact": 0, "t_end": 60}
    columns = []
    for settings in ({"t_end": 10}, held):
        jobs: dict[Any, Any] = {}
        for title, keys in cases.items():
            dynamics = Dynamics.model_validate(settings | keys)
            model = TOKYO, formula if "as a formula" in title else BUILT_IN[name], dynamics
            jobs[title] = partial(evolve, *model, labels(name, ENSEMBLE), start=states[name])
            jobs[title](ends=[1])  # Compiles it.
        times = np.array([*best(jobs, rounds).values()]) / ENSEMBLE / dynamics.steps(dynamics.t_end)
        columns.append([f"{time:.1f} µs ({time / times[0]:.2f}×)" for time in times])
    print("| case | the defaults | both shortcuts |\n" + "| --- " * 3 + "|")
    for row in zip(cases, *columns, strict=True):
        print(f"| {' | '.join(row)} |")


def print_row(name: str, times: dict[Any, float], steps: list[int]) -> None:
    base, *rest = np.array(list(times.values())) / steps
    cells = [f"{time:,.{int(time < 100)}f} µs ({base / time:,.0f}×)" for time in rest]
    print(f"| {name} | {base:,.0f} µs | {' | '.join(cells)} |", flush=True)


def solved_steps(states: dict[str, np.ndarray], rounds: int) -> None:
    print(
        "| activation | as written | scipy | compiled, float64 | "
        "compiled, float32 | lone, float64 |"
    )
    print("| --- " * 6 + "|")
    for name, D in states.items():
        jobs, work = {"as written": as_written(name, D[0])}, [1]
        for solver, precision, count, steps in (
            ("scipy", "float64", 1, 4),
            ("compiled", "float64", ENSEMBLE, STEPS),
            ("compiled", "float32", ENSEMBLE, STEPS),
            ("compiled", "float64", 1, STEPS),
        ):
            model = TOKYO, BUILT_IN[name], Dynamics.model_validate({"precision": precision})
            options: Any = {"solver": solver, "start": D[:count], "ends": [steps]}
            jobs[f"{solver}{precision}{count}"] = partial(
                evolve, *model, labels(name, count), **options
            )
            work.append(count * steps)
        print_row(name, best(jobs, rounds), work)


def phases(name: str, precision: str, state: np.ndarray, rounds: int) -> None:
    dynamics = Dynamics.model_validate({"precision": precision, "solve_every": 10})
    model, solver = (
        Model(TOKYO, BUILT_IN[name], dynamics),
        make_solver(TOKYO, BUILT_IN[name].norm, precision),
    )
    lanes = solver.lanes
    origin = StartingPoint({"conductivity": state[:lanes]})
    group = trajectories_of(model, labels(name, lanes), origin)
    batch = Batch(
        model, group, Clock(model, 0, [100], 0), solver=solver, lanes=lanes, watch=lambda: None
    )
    batch.load(0)
    solve: Any = batch.solve[0]
    turns = len(solver.work)
    actions = {
        "factorisation": [solve.over(0, turns)],
        "substitution and flows": [solve.over(turns, 2 * turns)],
        "noise, activation and update": batch.solved_step()[-1:],
        "holding the flows": batch.solve_and_hold(0)[-1:],
        "ten held steps": batch.held_steps(10),
    }
    times = best({key: partial(run, calls, 1, 2) for key, calls in actions.items()}, 30 * rounds)
    print(
        f"| {name}, {precision} | {' | '.join(f'{time / lanes:.1f}' for time in times.values())} |"
    )


def analysis(rounds: int) -> None:
    for name, strength in I0.items():
        keys: Any = {"t_end": 50, "precision": "float32", "progress": False}
        runs = cube.simulate(TOKYO, name, strength, ALPHA, ENSEMBLE, **keys)

        def measure(filter: str, runs: Any = runs) -> Any:
            return cube.measures(runs, cube.backbone(runs, filter))

        times = best({key: partial(measure, key) for key in ("disparity", "cutoff")}, rounds)
        print(name, ", ".join(f"{key} {t / ENSEMBLE / 1000:.2f} ms" for key, t in times.items()))


def start_up() -> None:
    """CPU times in a new process: four small runs in turn, each of another kind."""
    script = """
import time, cube
grid = cube.grid_network(5, 5, [(0, 0), (4, 1), (2, 4), (4, 4)])
for keys in ({}, {"precision": "float32", "solve_every": 10}):
    for alpha, trajectories in ((0, 1), (1e-3, 16)):
        cube.simulate(grid, "hill_2", 0.3, alpha, trajectories, t_end=50, **keys)
        print(f" {time.process_time():.1f} s", end="", flush=True)
print()
"""
    with tempfile.TemporaryDirectory() as cache:
        for state in ("cold", "warm"):
            print(f"{state} cache:", end="", flush=True)
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", script], env=env, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["trajectories", "general", "steps", "phases", "analysis", "start"]
    parser.add_argument("--only", action="append", choices=parts, help="may be repeated")
    parser.add_argument("--rounds", type=int, default=7, help="times are the best of this many")
    arguments = parser.parse_args()
    chosen, rounds = arguments.only or parts, arguments.rounds
    print(environment(), f"{8 * REGISTER_BYTES}-bit vectors")
    evolved = Dynamics(t_end=30, average=0.05, precision="float32")
    states = {
        name: evolve(TOKYO, BUILT_IN[name], evolved, labels(name, ENSEMBLE))[:, 0] for name in I0
    }
    if "trajectories" in chosen:
        print("\nWhole trajectories, per step:")
        trajectories(states, rounds)
    if "general" in chosen:
        print("\nThe general step, per step and trajectory:")
        general_step(states, rounds)
    if "steps" in chosen:
        print("\nA solved step:")
        solved_steps(states, rounds)
    if "phases" in chosen:
        print("\n| µs | up | down | solved step | hold | ten held steps |\n" + "| --- " * 6 + "|")
        for name in ("two_norm", "hill_1.6"):
            for precision in ("float64", "float32"):
                phases(name, precision, states[name], rounds)
    if "analysis" in chosen:
        print("\nFilter and measures, per trajectory:")
        analysis(rounds)
    if "start" in chosen:
        print("\nFrom the start of Python to each of four small results:")
        start_up()


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        main()
