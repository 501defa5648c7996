"""A network as the coordinates of an xarray Dataset, and back."""

import numpy as np
import xarray as xr

from cube.errors import InputError
from cube.network.graph import Network

_REQUIRED = {
    "node_name": ("node", object, "node name"),
    "x": ("node", np.float64, "node position x"),
    "y": ("node", np.float64, "node position y"),
    "u": ("edge", np.int64, "first end of the edge, as a position along node"),
    "v": ("edge", np.int64, "second end of the edge, as a position along node"),
    "length": ("edge", np.float64, "edge length L"),
    "source": ("demand", np.int64, "source of the demand, as a position along node"),
    "sink": ("demand", np.int64, "sink of the demand, as a position along node"),
    "weight": ("demand", np.float64, "demand weight"),
}
_OPTIONAL = {
    "terminal_weight": ("node", np.float64, "terminal weight (0 off the terminals)"),
    "lat": ("node", np.float64, "latitude in degrees"),
    "lon": ("node", np.float64, "longitude in degrees"),
}
_VARIABLES = _REQUIRED | _OPTIONAL
#: The dimensions that describe the network, rather than a run on it.
NETWORK_DIMS = tuple(dict.fromkeys(dim for dim, _, _ in _VARIABLES.values()))


def to_dataset(network: Network) -> xr.Dataset:
    """A Dataset with no data, whose coordinates and attributes are the network."""
    coords = {
        name: (dim, np.asarray(getattr(network, name), dtype), {"long_name": long_name})
        for name, (dim, dtype, long_name) in _VARIABLES.items()
        if getattr(network, name) is not None
    }
    kind = "grid" if network.is_grid else "graph"
    return xr.Dataset(coords=coords, attrs={"network": network.name, "network_kind": kind})


def from_dataset(ds: xr.Dataset) -> Network:
    """The network of a cube, of a slice of one, or of what `simulate` returns."""
    for name, (dim, _, _) in _REQUIRED.items():
        if name not in ds.variables or ds[name].dims != (dim,):
            raise InputError(
                f"the Dataset lacks the network's {name!r} along {dim!r}; "
                "pass a cube or a slice that keeps its edge, node and demand dimensions"
            )
    arrays = {
        name: np.asarray(ds[name].values, dtype)
        for name, (_, dtype, _) in _VARIABLES.items()
        if name in ds.variables
    }
    return Network(
        name=ds.attrs.get("network", "network"),
        is_grid=ds.attrs.get("network_kind") == "grid",
        **arrays,
    )
