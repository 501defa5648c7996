"""One ensemble, simulated in memory and labelled."""

import collections
import contextlib
import functools
import itertools
import numbers
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt

from cube.dynamics.activations import Definition, resolve
from cube.dynamics.continuing import EarlierRun
from cube.dynamics.ensemble import Label, Runner, StartingPoint, StepCounter, run_ensemble
from cube.dynamics.flows import notify_of_cost
from cube.dynamics.formulas import checked_constants, with_constants
from cube.dynamics.model import Model
from cube.dynamics.results import MAX_RESULT_BYTES, states_as_dataset, with_record
from cube.dynamics.settings import Dynamics, rounded
from cube.dynamics.starts import (
    checked_conductivities,
    digest,
    hexadecimal,
    trajectory_numbers,
    unit_of,
)
from cube.network.graph import Network
from cube.network.load import load_network
from cube.support.arrays import Floats
from cube.support.errors import InputError, notices
from cube.support.progress import Report, reporter
from cube.support.tomlfile import TomlTable, validate

#: More go into a cube.
MAX_TRAJECTORIES = 1_000_000
_QUIET_SECONDS = 2


class _Labels(TomlTable):
    I0: float = Field(gt=0)
    alpha: float = Field(ge=0)
    trajectories: int = Field(ge=1)
    numbers: list[NonNegativeInt] | None
    seed: int = Field(ge=0)


def simulate(
    network: Network | str | os.PathLike[str],
    activation: str | Definition,
    I0: float,
    alpha: float | None = None,
    trajectories: int | Sequence[int] = 1,
    seed: int | None = None,
    solver: str | None = None,
    *,
    snapshots: int | Sequence[float] | None = None,
    activations: Mapping[str, Definition] | None = None,
    start: ArrayLike | xr.Dataset | None = None,
    constants: Mapping[str, float] | None = None,
    progress: bool | Report = True,
    **dynamics: Any,
) -> xr.Dataset:
    """Run an ensemble, and return its ⟨D⟩ as `conductivity` (trajectory, edge).

    `final_conductivity` is D after the last step, at `final_time`. The trajectories are the ones
    that a cube holds under the same labels. One that cannot be carried is NaN, with a failed
    `status` and a notice of the cause.

    Parameters
    ----------
    network
        A Network, a catalog name or a path.
    activation
        A built-in name, a name in `activations`, an `Activation`, a dict of its keys, or a NumPy
        function.
    I0, alpha
        The demand strength, and the noise amplitude, which is 0 by default.
    trajectories
        How many, from number 0 on, or a list of their numbers.
    seed
        Another seed than 0 gives other noise.
    solver
        "compiled", the default, or "scipy".
    snapshots
        Adds a `time` dimension: that many even intervals from 0 to `t_end`, or the times given.
        Each snapshot is what a run that ended then would return.
    activations
        Definitions of activations, by name.
    start
        A result of `simulate`, which is continued from `final_conductivity` for a further `t_end`.
        It hands on `alpha`, `seed`, `solver`, the constants and the settings that the call does
        not name, and the schedules and the noise go on where it ended. Or conductivities that take
        the place of D0: a result of `observed`, or values over (edge) or (trajectory, edge), which
        are matched by their labels if they have any. t then starts at 0, and the noise also depends
        on their values. Either way, snapshots count from the start, and the result has the variable
        `start`.
    constants
        Numbers for the formulas of the activation and the schedules, by name.
    progress
        Whether a run that takes over two seconds shows its progress on stderr. Or a function, which
        is given a title, the steps that all trajectories have taken, and their total.
    **dynamics
        The keys of a sweep's [dynamics] table.
    """
    network = load_network(network)
    constants = checked_constants({} if constants is None else constants)
    defaults: dict[str, Any] = {"alpha": 0.0, "seed": 0, "solver": "compiled"}
    earlier = starts = None
    if isinstance(start, xr.Dataset):
        earlier, start = EarlierRun(start, network), start["final_conductivity"]
    if earlier and not earlier.record.get("observed"):
        starts, record = earlier.D, earlier.record
        defaults |= {"alpha": earlier.label("alpha", 0.0), "seed": record["seed"]}
        defaults["solver"] = earlier.run.attrs.get("solver", "compiled")
        dynamics, constants = record["dynamics"] | dynamics, earlier.constants() | constants
        activations = earlier.definitions() | dict(activations or {})
    elif start is not None:
        earlier, starts = None, checked_conductivities(start, network)
        dynamics = ({} if dynamics.get("floor") else {"D0": unit_of(starts)}) | dynamics
    name = activation if isinstance(activation, str) else "custom"
    definitions = activations or {} if isinstance(activation, str) else {name: activation}
    settings = validate(Dynamics, with_constants(dynamics, constants))
    model = Model(network, resolve(name, definitions, constants), settings)
    alpha = defaults["alpha"] if alpha is None else alpha
    labels = _checked_labels(I0, alpha, trajectories, defaults["seed"] if seed is None else seed)
    I0, alpha = rounded(labels.I0), rounded(labels.alpha)
    cell = {"activation": name, "I0": I0, "alpha": alpha}

    origin, streams, rows = StartingPoint(), [0], 1 if starts is None else len(starts)
    if earlier:
        origin, streams = earlier.origin(model, cell), earlier.streams(settings.dt)
    elif starts is not None:
        origin = StartingPoint({"conductivity": starts})
    model.check(name, steps=(origin.step, origin.first_held(settings)), constants=constants)
    notify_of_cost(network)
    if starts is not None:
        starts[:] = _on_the_floor(starts, model, I0)
        streams = streams if earlier else [digest(row) for row in starts]
    ends = _snapshot_steps(snapshots, model, max(labels.trajectories, rows))
    numbers = trajectory_numbers(start, rows, labels.trajectories)
    if labels.numbers:
        if len(set(labels.numbers)) != len(numbers):
            raise InputError("trajectories must list each number once, and one for each start")
        numbers = np.array(labels.numbers)

    # Without anything random, all trajectories from one start are one.
    is_random = settings.is_random(alpha)
    distinct = [
        Label(labels.seed, _stream_name(name, stream), I0, alpha, number)
        for stream, number in zip(itertools.cycle(streams), numbers[: None if is_random else rows])
    ]
    solver = solver or defaults["solver"]
    with _counting(progress) as counter:
        runner = Runner(solver, counter=counter)
        states, causes, _ = run_ensemble(model, distinct, runner, origin=origin, ends=ends)
    for cause, count in collections.Counter(causes.values()).items():
        notices.warning(f"{count} of {len(distinct)} trajectories failed: {cause}")

    ds = states_as_dataset(
        model, states.mean, states.final, numbers=numbers, first_step=origin.step, ends=ends
    )
    record = {"seed": labels.seed}
    if settings.solve_every > 1:
        record["held_from"] = origin.first_held(settings)
    if starts is not None:
        ds["start"] = ("trajectory", "edge"), starts.repeat(len(numbers) // rows, axis=0)
        ds["noise_stream"] = "trajectory", np.repeat(streams, len(numbers) // rows)
        record["start"] = hexadecimal(digest(starts))
    if earlier:
        record["final_time"] = float(ds["final_time"][-1])
    ds = with_record(ds, model, cell, record).assign_attrs(solver=solver)
    return ds.isel(time=0, drop=True) if snapshots is None else ds


def _checked_labels(I0: Any, alpha: Any, trajectories: Any, seed: Any) -> _Labels:
    is_list = isinstance(trajectories, range) or np.ndim(trajectories) > 0
    count = len(trajectories) if is_list else trajectories
    if isinstance(count, numbers.Integral) and int(count) > MAX_TRAJECTORIES:
        raise InputError(
            f"{count:,} trajectories are above the limit of {MAX_TRAJECTORIES:,}; build a cube"
        )
    listed = np.ravel(trajectories).tolist() if is_list else None
    given = {"I0": I0, "alpha": alpha, "trajectories": count, "numbers": listed, "seed": seed}
    return validate(_Labels, given)


def _on_the_floor(starts: Floats, model: Model, I0: float) -> Floats:
    """The default floor is for where a run is heading, and so gives way to a start far below it."""
    floor, peak = model.floor(I0), starts.max(axis=1, keepdims=True)
    if model.dynamics.floor is None:
        floor = np.where((peak > 0) & (peak < 1e6 * floor), 1e-12 * peak, floor)
    return np.maximum(starts, floor)


def _stream_name(activation: str, stream: int) -> str:
    return f"{activation} from {hexadecimal(stream)}" if stream else activation


@contextlib.contextmanager
def _counting(progress: bool | Report) -> Iterator[StepCounter]:
    """The quiet seconds count from the first step, since compiling speaks for itself."""
    # A display takes over stderr, which threads that run side by side cannot share.
    in_background = threading.current_thread() is not threading.main_thread()
    if not progress or (in_background and not callable(progress)):
        yield StepCounter()
        return
    with contextlib.ExitStack() as stack:
        opened = functools.cache(lambda: stack.enter_context(reporter(progress, _QUIET_SECONDS)))
        yield StepCounter(lambda done, total: opened()("steps simulated", done, total))


def _snapshot_steps(snapshots: Any, model: Model, trajectories: int) -> list[int]:
    """The numbers of steps, once the result is known to fit."""
    dynamics = model.dynamics
    last = dynamics.steps(dynamics.t_end)
    is_count = isinstance(snapshots, numbers.Integral)
    times = np.atleast_1d(dynamics.t_end if snapshots is None else snapshots)
    count = int(snapshots) + 1 if is_count else times.size
    if is_count:
        valid = 1 <= int(snapshots) <= last
    else:
        valid = times.dtype.kind in "iuf" and all((times >= 0) & (times <= dynamics.t_end))
    if not (valid and count):
        raise InputError(
            f"snapshots must be a count from 1 to {last:,}, or times from 0 to {dynamics.t_end:g}"
        )
    arrays = 2 + bool(dynamics.noise_time) + 2 * (dynamics.solve_every > 1)
    if (size := 8 * arrays * trajectories * count * model.network.n_edges) > MAX_RESULT_BYTES:
        raise InputError(
            f"the result would take {size:,} bytes, above the limit of {MAX_RESULT_BYTES:,}; "
            "ask for fewer trajectories or snapshots, or build a cube"
        )
    steps = np.linspace(0, last, count) if is_count else times / dynamics.dt
    return np.unique(np.round(steps).astype(int)).tolist()
