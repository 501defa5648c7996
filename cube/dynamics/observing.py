"""Conductivities that were measured, in the form of a simulated result."""

import os
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from cube.dynamics.activations import BUILT_IN, Definition, resolve
from cube.dynamics.formulas import checked_constants, formula_of
from cube.dynamics.model import Model
from cube.dynamics.results import states_as_dataset, with_record
from cube.dynamics.schedules import check_edge_names, edge_values, refuse_separation
from cube.dynamics.settings import LEAST_FLOOR, Dynamics, rounded
from cube.dynamics.starts import checked_conductivities, digest, hexadecimal, trajectory_numbers
from cube.network.graph import Network
from cube.network.load import load_network
from cube.support.arrays import Floats
from cube.support.errors import InputError
from cube.support.tomlfile import TomlTable, validate

#: The floor over the thinnest open edge. Closed edges count as lying on it.
_CLOSED = 1e-18


class _Demand(TomlTable):
    I0: float = Field(gt=0)


def observed(
    network: Network | str | os.PathLike[str],
    conductivity: str | ArrayLike,
    I0: float = 1.0,
    *,
    activation: str | Definition | None = None,
    constants: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A network with measured conductivities, as a result of `simulate` that has taken no step.

    Filters, measures, `flows`, `pressures`, plots and exports take it, and so does `start`.

    Parameters
    ----------
    network
        A Network, a catalog name or a path.
    conductivity
        D in any unit: a formula of the edge, such as "width ** 4", or values over (edge) or
        (trajectory, edge), which are matched by their labels if they have any. An edge with 0 is
        closed, but every demand must keep a path.
    I0
        The demand strength, which multiplies the weights or the supplies.
    activation
        As for `simulate`. It gives the norm that `flows` takes over several commodities, the
        disparity filter's β, and the deterministic filter's dynamics. By default these are the
        two-norm's, under the label "observed".
    constants
        Numbers for the formulas, by name.
    """
    network = load_network(network)
    constants = checked_constants({} if constants is None else constants)
    I0 = rounded(validate(_Demand, {"I0": I0}).I0)
    if isinstance(conductivity, str):
        conductivity = _formula_values(conductivity, network, constants)
    D = checked_conductivities(conductivity, network, "conductivity")
    for row in np.flatnonzero((D == 0).any(axis=1)):
        where = f" in row {row}" if len(D) > 1 else ""
        refuse_separation(network, D[row] == 0, "a conductivity of 0", where)
    thinnest, least = D[D > 0].min(), LEAST_FLOOR["float64"]
    if thinnest < least / _CLOSED:
        raise InputError(
            f"a conductivity of {thinnest:g} is below the limit of {least / _CLOSED:g}; give 0 for "
            "a closed edge, or use another unit"
        )

    if activation is None:
        name, function = "observed", BUILT_IN["two_norm"]
    elif isinstance(activation, str):
        name, function = activation, resolve(activation, {})
    else:
        name, function = "custom", resolve("custom", {"custom": activation}, constants)
    model = Model(network, function, Dynamics(floor=float(max(_CLOSED * thinnest, least))))
    model.check(name, constants=constants)
    numbers, state = trajectory_numbers(conductivity, len(D), 1), D[:, None]
    ds = states_as_dataset(
        model, state, {"conductivity": state.copy()}, numbers=numbers, first_step=0, ends=[0]
    )
    cell = {"activation": name, "I0": I0, "alpha": 0.0}
    record = {"seed": 0, "observed": True, "start": hexadecimal(digest(D))}
    return with_record(ds, model, cell, record).isel(time=0, drop=True)


def _formula_values(text: str, network: Network, constants: Mapping[str, float]) -> Floats:
    try:
        formula = formula_of(text, (), constants)
    except InputError as error:
        raise InputError(f"conductivity: {error}") from None
    check_edge_names(network, "conductivity", formula.edge_names, ["pi", *constants])
    return np.broadcast_to(formula(**edge_values(network, formula.edge_names)), network.n_edges)
