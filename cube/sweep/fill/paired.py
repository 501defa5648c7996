"""Is a shortcut safe for a sweep? Runs with and without it, under the same noise."""

import threading
from collections.abc import Collection
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from cube.analysis.filters import get_filter
from cube.analysis.metrics import MEASURES, evaluate
from cube.dynamics.backends import Watch
from cube.dynamics.ensemble import Label, Runner, relax, run_ensemble
from cube.dynamics.model import Model
from cube.dynamics.settings import Dynamics
from cube.support.arrays import Array, Floats
from cube.support.errors import InputError, notices, unknown
from cube.support.tomlfile import validate
from cube.sweep.plan.spec import Member

SHORTCUTS = ("solve_every", "float32")
#: The time between solves that is tried on a sweep that solves at every step.
_TRIAL_HOLD = 0.5
_MAX_STATE_BYTES = 1_000_000_000


@dataclass(frozen=True)
class _Outcome:
    """What an activation's trajectories give under one setting of the dynamics."""

    #: (filter, trajectory, edge)
    backbones: Array
    #: (filter, trajectory, measure), and NaN where a trajectory failed.
    measures: Floats
    #: (trajectory): whether it had to be run again with a shortcut less.
    run_again: Array


def paired_check(
    member: Member,
    shortcuts: Collection[str] = SHORTCUTS,
    *,
    cells: int = 3,
    trajectories: int = 15,
    solve_every: int | None = None,
    tolerance: float = 0.01,
    workers: int = 1,
) -> pd.DataFrame:
    """A row for each shortcut, cell and filter: `cells` for each activation, and their baselines.

    `equal` counts the `pairs` with the same backbone. Each measure has its bias, as a share of its
    mean without the shortcut, and `NAME_reach`, the half-width of that bias's 95 % interval.
    """
    for name, value, least in (("cells", cells, 1), ("trajectories", trajectories, 2)):
        if value < least:
            raise InputError(f"{name} must be at least {least}, not {value}")
    if not 0 < tolerance < np.inf:
        raise InputError("tolerance must be a number above 0")
    if workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    comparisons = _comparisons(member.settings.dynamics, shortcuts, solve_every)
    labels = {name: _labels(member, name, cells, trajectories) for name in member.settings.used}
    settings = dict.fromkeys(dynamics for pair in comparisons.values() for dynamics in pair)
    outcomes = _run_all(member, labels, list(settings), workers)

    rows = []
    for shortcut, pair in comparisons.items():
        for name, runs in labels.items():
            without, with_it = (outcomes[name, dynamics] for dynamics in pair)
            for I0, alpha in dict.fromkeys((run.I0, run.alpha) for run in runs):
                chosen = np.array([(run.I0, run.alpha) == (I0, alpha) for run in runs])
                is_random = member.settings.dynamics.is_random(alpha)
                cell = {"shortcut": shortcut, "activation": name, "I0": I0, "alpha": alpha}
                for f, filter in enumerate(member.settings.filters):
                    comparison = _compare(
                        without,
                        with_it,
                        f=f,
                        chosen=chosen,
                        is_random=is_random,
                        tolerance=tolerance,
                    )
                    rows.append(cell | {"filter": filter} | comparison)
    return pd.DataFrame(rows)


def _comparisons(
    dynamics: Dynamics, shortcuts: Collection[str], solve_every: int | None
) -> dict[str, tuple[Dynamics, Dynamics]]:
    """By title, the dynamics without and with each shortcut. They differ in nothing else."""

    def changed(**keys: Any) -> Dynamics:
        return validate(Dynamics, dynamics.model_dump() | {"solve_every": 1} | keys)

    if strangers := sorted(set(shortcuts).difference(SHORTCUTS)):
        raise InputError(unknown("shortcut", strangers[0], SHORTCUTS))
    comparisons = {}
    if "solve_every" in shortcuts:
        if solve_every is None:
            trial = max(2, round(_TRIAL_HOLD / dynamics.dt))
            solve_every = dynamics.solve_every if dynamics.solve_every > 1 else trial
        held = changed(solve_every=solve_every)
        if solve_every == 1:
            raise InputError("solve_every = 1 is no shortcut; check a larger one")
        if dynamics.exact_steps >= dynamics.steps(dynamics.t_end):
            raise InputError(
                f"solve_every has no effect, since t_exact ({dynamics.t_exact:g}) is not below "
                f"t_end ({dynamics.t_end:g}); check only float32"
            )
        comparisons[f"solve_every = {solve_every}"] = changed(), held
    if "float32" in shortcuts:
        comparisons["float32"] = changed(precision="float64"), changed(precision="float32")
    return comparisons


def _labels(member: Member, name: str, cells: int, trajectories: int) -> list[Label]:
    """Cells that are evenly spread by rank of α/I0, from the noisiest on, and their baselines."""
    grids = [grid for grid in member.settings.grid if name in grid.activation]
    planned = {(I0, alpha) for grid in grids for I0 in grid.I0 for alpha in grid.alpha}
    noisy = {cell for cell in planned if cell[1] > 0}
    ranked = sorted(noisy or planned, key=lambda cell: (-cell[1] / cell[0], cell[0]))
    ranks = np.linspace(0, len(ranked) - 1, min(cells, len(ranked))).round().astype(int)
    chosen = {cell for rank in ranks for cell in (ranked[rank], (ranked[rank][0], 0.0))}
    is_random = member.settings.dynamics.is_random
    count = sum(trajectories if is_random(alpha) else 1 for _, alpha in chosen)
    if 8 * count * member.network.n_edges > _MAX_STATE_BYTES:
        raise InputError(
            f"{count:,} trajectories of {name!r} would take over {_MAX_STATE_BYTES:,} bytes; "
            "ask for fewer cells or trajectories"
        )
    return [
        Label(member.settings.seed, name, I0, alpha, index)
        for I0, alpha in sorted(chosen)
        for index in range(trajectories if is_random(alpha) else 1)
    ]


def _run_all(
    member: Member, labels: dict[str, list[Label]], settings: list[Dynamics], workers: int
) -> dict[tuple[str, Dynamics], _Outcome]:
    """In threads, since the kernels release the GIL. An error or Ctrl-C ends all of them."""
    over = threading.Event()

    def watch() -> None:
        if over.is_set():
            raise CancelledError

    jobs = [(name, dynamics) for name in labels for dynamics in settings]
    outcomes: dict[tuple[str, Dynamics], _Outcome] = {}
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        try:
            futures = [
                pool.submit(_run, member, labels[n], dynamics, watch) for n, dynamics in jobs
            ]
            for (name, dynamics), future in zip(jobs, futures, strict=True):
                notices.info(
                    f"{len(outcomes) + 1} of {len(jobs)}: {len(labels[name])} trajectories of "
                    f"{name}, in {dynamics.precision} with solve_every = {dynamics.solve_every}"
                )
                outcomes[name, dynamics] = future.result()
        finally:
            over.set()
    return outcomes


def _run(member: Member, labels: list[Label], dynamics: Dynamics, watch: Watch) -> _Outcome:
    settings, network, name = member.settings, member.network, labels[0].activation
    model, runner = Model(network, settings.activations[name], dynamics), Runner(watch=watch)
    ensemble = run_ensemble(model, labels, runner)
    D = ensemble.states.mean[:, 0]
    I0, filters = [label.I0 for label in labels], list(map(get_filter, settings.filters))
    relaxed = None
    if any(filter.relaxes for filter in filters):
        relaxed = relax(model, I0, D, runner, t_relax=settings.t_relax)
    keys: dict[str, Any] = {
        "activation": name,
        "I0": I0,
        "alpha": [label.alpha for label in labels],
    }
    backbones, measures, _ = zip(
        *(evaluate(network, settings, f, MEASURES, D, relaxed=relaxed, **keys) for f in filters),
        strict=True,
    )
    return _Outcome(np.array(backbones), np.array(measures), ensemble.retried)


def _compare(
    without: _Outcome,
    with_it: _Outcome,
    *,
    f: int,
    chosen: Array,
    is_random: bool,
    tolerance: float,
) -> dict[str, Any]:
    """One cell under the filter numbered `f`. A pair of which either run failed is left out."""
    paired = chosen & ~np.isnan(without.measures[f] + with_it.measures[f]).any(axis=1)
    bias, reach = relative_bias(without.measures[f, paired], with_it.measures[f, paired])
    reach = reach if is_random else np.zeros_like(reach)
    if (np.abs(bias) - reach > tolerance).any():
        verdict = "biased"
    else:
        verdict = "ok" if (np.abs(bias) + reach <= tolerance).all() else "unclear"
    return {
        "pairs": int(paired.sum()),
        "failed": int((chosen & ~paired).sum()),
        "equal": int((without.backbones[f] == with_it.backbones[f]).all(axis=1)[paired].sum()),
        "connected": int((without.measures[f, paired, 0] > 0).sum()),
        "run_again": int(with_it.run_again[chosen].sum()),
        **dict(zip(MEASURES, bias, strict=True)),
        **{f"{name}_reach": width for name, width in zip(MEASURES, reach, strict=True)},
        "verdict": verdict,
    }


def relative_bias(without: Floats, with_it: Floats) -> tuple[Floats, Floats]:
    """The mean difference of (pair, measure), and the half-width of its 95 % interval (Student's).

    Both are shares of the mean without the shortcut, or with it where that is 0.
    """
    count, unknown_yet = len(without), np.full(without.shape[1], np.nan)
    if count == 0:
        return unknown_yet, unknown_yet
    scale = np.where(without.any(axis=0), without.mean(axis=0), with_it.mean(axis=0))
    change = (with_it - without) / np.where(scale > 0, scale, 1)
    if count == 1:
        return change[0], unknown_yet
    error = change.std(axis=0, ddof=1) / np.sqrt(count)
    return change.mean(axis=0), stats.t.ppf(0.975, count - 1) * error
