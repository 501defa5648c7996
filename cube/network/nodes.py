"""The nodes of an edge list: their names and positions, and which of them are terminals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from cube.errors import InputError, notices
from cube.network import geo, limits
from cube.network.demands import find_nodes
from cube.network.graph import Floats, Indices
from cube.network.table import Names, Table


@dataclass(frozen=True, eq=False)
class Nodes:
    names: Names
    #: (x, y) rows. Where there are degrees, their projection in km.
    points: Floats | None = None
    lat: Floats | None = None
    lon: Floats | None = None

    @classmethod
    def of(cls, edges: Table, table: Table | None, numbered_from: int | None) -> Self:
        """The nodes in `table`, or else those that `edges` names, in order of appearance."""
        ends = pd.unique(np.column_stack([edges.names("u"), edges.names("v")]).ravel())
        limits.check(edges.source, len(ends), limits.NODES, "nodes")
        if table is None:
            return cls(ends)
        limits.check(table.source, len(table), limits.NODES, "nodes")
        names = _names(table, set(ends), numbered_from)
        table.refuse_repeats(names, lambda i, j: f"{names[i]!r} is also in {table.row(j)}")
        if table.has("lat", "lon"):
            lat, lon = table.degrees()
            return cls(names, geo.Projection.around(lat, lon).to_plane(lat, lon), lat, lon)
        if table.has("x", "y"):
            return cls(names, table.points())
        for one, other in (("x", "y"), ("y", "x"), ("lat", "lon"), ("lon", "lat")):
            if table.has(one):
                raise InputError(f"{table.source}: has a column {one} but none for {other}")
        return cls(names)

    def distances(self, u: Indices, v: Indices) -> Floats | None:
        """Great-circle distances in km, or else straight ones, if there are positions."""
        if self.lat is not None and self.lon is not None:
            points = geo.on_sphere(self.lat, self.lon)
            return geo.arc_km(np.linalg.norm(points[u] - points[v], axis=1))
        return None if self.points is None else np.hypot(*(self.points[u] - self.points[v]).T)

    def locate(self, terminals: Table) -> Indices:
        """The node of each terminal: the one that it names, or else the nearest."""
        nodes = self._named_or_nearest(terminals)
        terminals.refuse_repeats(
            nodes, lambda i, j: f"node {self.names[nodes[i]]!r} is also in {terminals.row(j)}"
        )
        return nodes

    def _named_or_nearest(self, terminals: Table) -> Indices:
        if terminals.has("node"):
            return find_nodes(terminals, "node", self.names)
        known = set(self.names)
        if terminals.has("name") and known.issuperset(terminals.columns["name"]):
            return find_nodes(terminals, "name", self.names)
        # Before `id`, which in a list of towns numbers the towns and not the nodes.
        if (nearest := self._nearest(terminals)) is not None:
            return nearest
        if role := _best_key(terminals, known):
            return find_nodes(terminals, role, self.names)
        raise InputError(
            f"{terminals.source}: needs a column of node names, since the nodes have no "
            "coordinates of the same kind"
        )

    def _nearest(self, terminals: Table) -> Indices | None:
        # Imported here: it is slow to load and most networks need none of it.
        from scipy.spatial import KDTree

        if self.lat is not None and self.lon is not None and terminals.has("lat", "lon"):
            tree = KDTree(geo.on_sphere(self.lat, self.lon))
            chord, nodes = tree.query(geo.on_sphere(*terminals.degrees()))
            farthest = f"{geo.arc_km(chord).max():.3g} km"
        elif self.points is not None and self.lat is None and terminals.has("x", "y"):
            distance, nodes = KDTree(self.points).query(terminals.points())
            farthest = f"{distance.max():.3g}"
        else:
            return None
        notices.warning(
            "%s: terminals put on the nearest node, at most %s away: %d",
            *(terminals.source, farthest, len(nodes)),
        )
        return nodes.astype(np.int64)


def _best_key(table: Table, wanted: set[str]) -> str | None:
    """The column of names that has the most of `wanted`."""
    roles = [role for role in ("node", "name", "id") if table.has(role)]
    return max(roles, key=lambda r: len(wanted.intersection(table.columns[r])), default=None)


def _names(table: Table, ends: set[str], first: int | None) -> Names:
    if role := _best_key(table, ends):
        if first is not None:
            raise InputError(f"{table.source}: has names, so 'numbered_from' does not apply")
        return table.names(role)
    if first is None:
        from_zero, from_one = "0" in ends, str(len(table)) in ends
        if not from_zero and not from_one:
            raise InputError(
                f"{table.source}: has no names, and the edges do not show whether its first row "
                "is node 0 or 1; add a name column, or give numbered_from = 0 or 1"
            )
        first = 0 if from_zero else 1
    return np.array([str(first + row) for row in range(len(table))], object)
