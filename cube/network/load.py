"""Load a network by catalog name or path."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from cube import catalog
from cube.network.graph import Network
from cube.network.grid import lattice
from cube.network.jitter import jitter
from cube.tomlfile import read_toml


def load_network(name: Network | str | os.PathLike[str], relative_to: Path = Path()) -> Network:
    """The network behind a catalog name or the path of a network file."""
    if isinstance(name, Network):
        return name
    path = catalog.locate("network", name, relative_to)
    spec = read_toml(path)
    nx, ny = spec["grid"]["nx"], spec["grid"]["ny"]
    table = pd.read_csv(path.parent / spec["terminals"])
    u, v, length = lattice(nx, ny, spec["grid"].get("diagonals", True))
    y, x = np.divmod(np.arange(nx * ny), nx)
    cells = table[["x", "y"]].to_numpy()
    if moves := spec.get("jitter"):
        cells = jitter(cells, np.ones((ny, nx), bool), moves["seed"], moves.get("cells", 1))
    nodes = cells[:, 1] * nx + cells[:, 0]
    names = np.array([f"({a}, {b})" for a, b in zip(x, y, strict=True)], object)
    names[nodes] = table.name
    weight = np.zeros(nx * ny)
    weight[nodes] = table.get("weight", 1.0)
    source, sink = nodes[np.array(np.triu_indices(len(nodes), 1))]
    pairs = source, sink, weight[source] * weight[sink]
    return Network(path.stem, names, x * 1.0, y * 1.0, u, v, length, *pairs, weight, is_grid=True)
