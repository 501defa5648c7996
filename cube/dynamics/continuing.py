"""What a result of `simulate` hands on to the run that continues it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cube.dynamics.ensemble import StartingPoint
from cube.dynamics.model import Model
from cube.dynamics.settings import MAX_STEPS, rounded
from cube.dynamics.starts import checked_conductivities
from cube.network.edge_order import in_edge_order
from cube.network.graph import Network
from cube.support.arrays import Floats
from cube.support.errors import InputError

#: Settings that say how long a part is or how it is averaged, and not what happens in it.
_OF_THE_PART = {"t_end", "average"}


def checksum(D: Floats, network: Network) -> Floats:
    """Over the last dimension. It tells whether conductivities have been edited."""
    logarithms = np.log(np.maximum(D, np.finfo(float).tiny))
    weights = 2 + np.sin(network.u + np.pi * network.v + network.u * network.v)
    return np.asarray((logarithms * weights).sum(axis=-1))


class EarlierRun:
    """A result of `simulate`, at its last snapshot."""

    def __init__(self, run: xr.Dataset, network: Network) -> None:
        if not {"final_conductivity", "final_time"} <= run.keys() or "sweep" not in run.attrs:
            raise InputError(
                "start is a Dataset without the final state that simulate gives; to start from a "
                "cube's ⟨D⟩, give its conductivities, as in ds.conductivity"
            )
        if "time" in run["final_time"].dims:
            run = run.isel(time=int(run["final_time"].to_numpy().argmax()))
        self.run, self._network = run, network
        self.record: dict[str, Any] = json.loads(run.attrs["sweep"])
        self.D = checked_conductivities(run["final_conductivity"], network)
        if {"conductivity", "checksum"} <= run.keys():
            with np.errstate(all="ignore"):
                now = checksum(self._rows("conductivity"), network)
            if not np.allclose(now, np.ravel(run["checksum"]), rtol=1e-13, atol=1e-9):
                raise InputError(
                    "start's conductivity has been edited, but it is a mean over time, and a run "
                    "goes on from final_conductivity; edit that alone, or give start.conductivity "
                    "as the start of a new run"
                )

    def _rows(self, name: str) -> Floats:
        values = in_edge_order(self.run[name], self._network, "start").transpose(..., "edge")
        return np.atleast_2d(values.to_numpy())

    def label(self, name: str, default: Any = None) -> Any:
        return self.run[name].item() if name in self.run.coords else default

    def constants(self) -> dict[str, float]:
        """Those that its formulas used."""
        constants = dict(self.record["dynamics"]["constants"])
        for table in self.record["activations"].values():
            constants |= table.get("formula_constants", {})
        return constants

    def definitions(self) -> dict[str, Any]:
        """Its activation by name, unless that was a function."""
        tables = self.record["activations"]
        return {name: table for name, table in tables.items() if table["kind"] != "custom"}

    def streams(self, dt: float) -> list[int]:
        """What each row's noise depends on beside its labels. Another `dt` gives new noise."""
        streams = np.ravel(self.run.get("noise_stream", np.zeros(len(self.D), int))).tolist()
        if dt != self.record["dynamics"]["dt"]:
            streams = [stream ^ hash(float(self.run["final_time"])) for stream in streams]
        return streams

    def origin(self, model: Model, labels: Mapping[str, Any]) -> StartingPoint:
        """Where the next part begins. Under other settings, it is solved until `t_exact` anew."""
        dynamics, before = model.dynamics, self.record["dynamics"]
        time, dt = float(self.run["final_time"]), dynamics.dt
        if not 0 <= (time + dynamics.t_end) / dt <= MAX_STEPS:
            raise InputError(f"a run and its continuations may have at most {MAX_STEPS:,} steps")
        if rounded((step := round(time / dt)) * dt) != time:
            raise InputError(
                f"start ended at t = {time:g}, which is no whole number of steps of dt ({dt:g}); "
                "change dt, or set the clock to 0 with start=run.final_conductivity"
            )
        changed = {key for key, value in dynamics if before.get(key) != value} - _OF_THE_PART
        has_noise = self.label("alpha") and not changed & {"dt", "noise_time"}
        carried = ["noise"] if has_noise else []
        same = not changed and all(self.label(name) == labels[name] for name in labels)
        same &= [model.activation.constants()] == list(self.record["activations"].values())
        if same := same and self.run.attrs.get("network_fingerprint") == model.network.fingerprint:
            carried += ["source", "shunt"]
        state = {
            name: self._rows(f"final_{name}") for name in carried if f"final_{name}" in self.run
        }
        held_from = self.record.get("held_from") if same else None
        return StartingPoint(state | {"conductivity": self.D}, False, step, held_from)
