"""Find the nodes that a table speaks of: by name, by label, by zone or by their order."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cube.network.readers.cells import tidy
from cube.network.readers.table import Names, Table, whole_number
from cube.support.arrays import Indices
from cube.support.errors import InputError, notices, unknown

#: Looking for a near name among more than these takes seconds.
_MOST_SUGGESTED = 5_000
_ENDS = ("source", "sink")

Needed = NDArray[np.bool_] | bool


def find_nodes(
    table: Table,
    role: str,
    names: Names,
    *,
    needed: Needed = True,
    what: str = "node",
    offered: Names | None = None,
) -> Indices:
    """The position among `names` of each entry of a column. Only `needed` rows must have one.

    The message about an unknown entry suggests one of `offered`, which are `names` by default.
    """
    wanted = table.names(role)
    positions = _positions(wanted, names, needed)
    known = names if offered is None else offered
    table.refuse((positions < 0) & needed, lambda i: _unknown_message(what, wanted[i][:80], known))
    return positions


def _positions(wanted: Names, names: Names, needed: Needed = True) -> Indices:
    positions = pd.Index(names, dtype=object).get_indexer(pd.Index(wanted, dtype=object))
    if ((positions < 0) & needed).any():
        # A column of whole numbers that has had a gap is often saved as 1.0, 2.0.
        position_of = {whole_number(name): index for index, name in enumerate(names)}
        positions[positions < 0] = [
            position_of.get(whole_number(name), -1) for name in wanted[positions < 0]
        ]
    return positions.astype(np.int64)


def _unknown_message(what: str, name: str, known: Names) -> str:
    choices = [choice for choice in known if choice]
    # A spreadsheet drops the zeros with which a code starts.
    if padded := [choice for choice in choices if choice.lstrip("0") == name.lstrip("0")]:
        return f"unknown {what} {name!r}; did you mean {padded[0]!r}? Zeros in front count"
    if len(choices) > _MOST_SUGGESTED:
        choices.sort(key=str.lower)
        start = max(bisect(choices, name.lower(), key=str.lower) - _MOST_SUGGESTED // 2, 0)
        choices = choices[start : start + _MOST_SUGGESTED]
    return unknown(what, name, choices)


@dataclass(frozen=True, eq=False)
class Naming:
    """One way to call some nodes: `names[i]` stands for `nodes[i]`. Names may repeat."""

    names: Names
    nodes: Indices

    def count(self, wanted: set[str]) -> int:
        """How many of `wanted` it knows."""
        known = set(map(whole_number, self.names))
        return sum(whole_number(name) in known for name in wanted)

    def distinct(self) -> tuple[Names, Indices, Indices]:
        """Each name once, with its first node and the number of nodes that have it."""
        codes, names = pd.factorize(self.names)
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        return np.asarray(names, object), self.nodes[first], counts


def town_namings(towns: Table, nodes: Indices) -> list[Naming]:
    """The names and the ids that a table gives to the towns on `nodes`."""
    return [
        Naming(towns.columns[role], nodes) for role in ("name", "node", "id") if towns.has(role)
    ]


class Zones(Protocol):
    @property
    def members(self) -> dict[str, Indices]:
        """The nodes of each zone."""

    @property
    def centres(self) -> dict[str, int]:
        """The one node that stands for each zone."""


def names_zones(demands: Table) -> bool:
    """Whether the header says that demands are between zones."""
    return all("zone" in demands.titles.get(end, "").lower() for end in _ENDS)


@dataclass(frozen=True, eq=False)
class NodeLookup:
    names: Names
    labels: Names | None = None
    zones: Zones | None = None
    #: The nodes that the rows of a matrix without labels stand for, where they have an order.
    in_order: Indices | None = None
    #: What the towns are called. These count before the nodes' own names.
    towns: Sequence[Naming] = ()
    #: Whether a table may speak of other nodes than the towns.
    any_node: bool = True

    @property
    def _namings(self) -> list[Naming]:
        every = np.arange(len(self.names))
        of_nodes = [
            Naming(names, every) for names in (self.names, self.labels) if names is not None
        ]
        return [*self.towns, *of_nodes] if self.any_node else [*self.towns]

    def _best(self, wanted: set[str]) -> tuple[Naming, str, Names]:
        """The naming that knows most of `wanted`, and the word and the names for a message."""
        best = max(self._namings, key=lambda naming: naming.count(wanted))
        if not self.towns:
            return best, "node", best.names
        return best, "town", max(self.towns, key=lambda naming: naming.count(wanted)).names

    def find(self, table: Table, *roles: str, needed: Needed = True) -> list[Indices]:
        """The nodes in each of some columns, which all hold names, or labels, or towns' ids."""
        wanted: set[Any] = {name for role in roles for name in table.names(role)[needed].flat}
        naming, what, offered = self._best(wanted)
        names, nodes, counts = naming.distinct()
        by_role = [
            find_nodes(table, role, names, needed=needed, what=what, offered=offered)
            for role in roles
        ]
        for positions in by_role:
            _refuse_shared(table, names[positions], counts[positions] * needed)
        return [nodes[positions] for positions in by_role]

    def source(self, where: str, name: str) -> int:
        """The node that the key `source` names."""
        lookup, name = replace(self, any_node=True), tidy(name)
        names, nodes, counts = lookup._best({name})[0].distinct()
        position = _positions(np.array([name], object), names)[0]
        if position < 0:
            known = np.concatenate([naming.names for naming in lookup._namings])
            raise InputError(f"{where}: {_unknown_message('source', name[:80], pd.unique(known))}")
        if counts[position] > 1:
            raise InputError(f"{where}: source: {_shared_label_message(name, counts[position])}")
        return int(nodes[position])

    def ends(self, demands: Table, needed: NDArray[np.bool_]) -> list[Indices]:
        """The source and the sink of each demand."""
        by_zone = names_zones(demands)
        if demands.unlabelled and self.in_order is not None:
            return self._by_order(demands, self.in_order)
        # A matrix has no header that could say so.
        if self.zones is not None and (by_zone or demands.is_matrix):
            zones = self.zones.centres
            names, nodes = np.array(list(zones), object), np.array(list(zones.values()))
            # Without labels, only its size tells.
            if demands.unlabelled == len(zones):
                demands = _number_matrix(demands, names)
            known = all({*demands.columns[end][needed]} <= zones.keys() for end in _ENDS)
            if by_zone or (known and not demands.unlabelled):
                if not by_zone:
                    notices.warning("%s: read as a matrix of zones, not of nodes", demands.source)
                return [
                    nodes[find_nodes(demands, end, names, needed=needed, what="zone")]
                    for end in _ENDS
                ]
        if by_zone:
            notices.warning(
                "%s: zones are taken to be the nodes of the same id, since no table of 'nodes' "
                "gives their zone_id",
                demands.source,
            )
        end_nodes = self.find(_number_matrix(demands, self.names), *_ENDS, needed=needed)
        if self.zones is not None:
            _note_zones(demands, self.zones.members, end_nodes[0], needed)
        return end_nodes

    def _by_order(self, demands: Table, nodes: Indices) -> list[Indices]:
        if demands.unlabelled != len(nodes):
            raise InputError(
                f"{demands.source}: a matrix without labels needs a row for each of the "
                f"{len(nodes):,} terminals, but has {demands.unlabelled:,}"
            )
        return [nodes[demands.columns[end].astype(np.int64)] for end in _ENDS]


def _refuse_shared(table: Table, labels: Names, counts: Indices) -> None:
    table.refuse(counts > 1, lambda i: _shared_label_message(labels[i], counts[i]))


def _shared_label_message(label: str, count: int) -> str:
    return f"{count} nodes have the label {label!r}; name them by id"


def _note_zones(
    demands: Table, zones: dict[str, Indices], sources: Indices, needed: NDArray[np.bool_]
) -> None:
    """Point out demands that could as well be between zones, and would then be other ones."""
    if any("node" in demands.titles.get(end, "").lower() for end in _ENDS):
        return
    nodes = dict(zip(demands.columns["source"][needed], sources[needed], strict=True))
    if nodes.keys() <= zones.keys() and any(
        node not in zones[name] for name, node in nodes.items()
    ):
        notices.warning(
            "%s: read as demands between nodes; if they are between zones, call the columns "
            "o_zone_id and d_zone_id",
            demands.source,
        )


def _number_matrix(demands: Table, names: Names) -> Table:
    """A matrix without labels, with its rows counted from 0 or from 1, as `names` are."""
    if not (size := demands.unlabelled):
        return demands
    known = set(names)
    fits = [first for first in (0, 1) if known >= {str(first + row) for row in range(size)}]
    if len(fits) != 1:
        raise InputError(
            f"{demands.source}: the nodes do not show which of them the matrix's {size:,} rows "
            "are; add a row and a column of labels, or give numbered_from = 0 or 1"
        )
    numbers = np.array([str(fits[0] + row) for row in range(size)], object)
    ends = {end: numbers[demands.columns[end].astype(np.int64)] for end in _ENDS}
    return replace(demands, columns={**demands.columns, **ends}, unlabelled=0)
