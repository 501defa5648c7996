"""Read NetworkX graphs, and GraphML files by way of them."""

import warnings
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from cube.network import limits
from cube.network.readers import columns
from cube.network.readers.cells import fill, spare_positions
from cube.network.readers.formats import not_read
from cube.network.readers.frames import as_text
from cube.network.readers.table import Table
from cube.support.errors import InputError, notices, unknown

if TYPE_CHECKING:
    import networkx as nx

#: The attributes that igraph, Cytoscape, yEd and Gephi label nodes by, in order of preference.
_LABELS = ("name", "label", "sharedname", "title", "stationname", "stopname", "nodename")


def parse_graphml(source: str, text: str) -> "nx.Graph":
    """The graph in a GraphML document."""
    # Imported here: it is slow to load and most networks need none of it.
    import networkx as nx

    if "<!ENTITY" in text:
        raise InputError(f"{source}: XML entities are not read; export the graph without them")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not valid XML: {error}") from None
    if root.tag.rpartition("}")[2] != "graphml":
        raise not_read(source, "XML other than GraphML")
    limits.check(source, len(root.findall(".//{*}node")), limits.NODES, "nodes")
    if (count := len(root.findall(".//{*}graph"))) > 1:
        raise InputError(f"{source}: holds {count} graphs or groups; export one flat graph")
    # NetworkX leaves out the defaults of keys that are for nodes and edges alike.
    shared_defaults = {
        key.get("attr.name"): default
        for key in root.findall("{*}key")
        if key.get("for", "all") == "all" and (default := key.findtext("{*}default"))
    }
    del root
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    # NetworkX checks little, so a wrong document raises whatever its first use of the fault does.
    except Exception as error:
        raise InputError(f"{source}: not valid GraphML: {error!s:.120}") from None
    for kind in ("node", "edge"):
        graph.graph[f"{kind}_default"] = shared_defaults | _defaults(graph, kind)
    return graph


def edge_table(source: str, graph: "nx.Graph", chosen: Mapping[str, str]) -> Table:
    """The edges of `graph`. `chosen` may name the attributes that hold its length and more."""
    limits.check(source, graph.number_of_edges(), limits.ROWS, "edges")
    edges = list(graph.edges(data=True))
    ends = {"u": [as_text(u) for u, _, _ in edges], "v": [as_text(v) for _, v, _ in edges]}
    labels = [f"{u} – {v}" for u, v in zip(*ends.values(), strict=True)]
    defaults = _defaults(graph, "edge")
    records = [defaults | data for _, _, data in edges]
    return _table(
        source,
        "edge",
        labels=labels,
        keys=ends,
        records=records,
        schema=columns.EDGES,
        chosen=chosen,
    )


def node_table(
    source: str,
    graph: "nx.Graph",
    schema: columns.Schema,
    chosen: Mapping[str, str],
    crs: str | None = None,
) -> Table:
    """The nodes of `graph`, with the labels, positions and weights that their attributes give.

    `crs` is the system of x and y, in place of the one that the graph states.
    """
    limits.check(source, len(graph), limits.NODES, "nodes")
    names = [as_text(node) for node in graph]
    defaults = _defaults(graph, "node")
    records = [_with_position(defaults | data) for _, data in graph.nodes(data=True)]
    stated = None if crs else graph.graph.get("crs")
    # OSMnx keeps degrees in x and y, and says so in the graph's reference system.
    if str(stated).lower() == "epsg:4326" and any("x" in r for r in records):
        chosen = {"lon": "x", "lat": "y", **chosen}
    keys = {"node": names} | _labels(source, records, chosen.get("name"))
    numbers = {role: title for role, title in chosen.items() if role != "name"}
    table = _table(
        source, "node", labels=names, keys=keys, records=records, schema=schema, chosen=numbers
    )
    if crs:
        return table.with_degrees(crs)
    has_degrees = table.has("lat", "lon") and not np.isnan(table.columns["lat"]).any()
    if stated is None or has_degrees or not table.has("x", "y"):
        return table
    try:
        return table.with_degrees(stated, keep_plane=True)
    except InputError as error:
        notices.warning("%s; the graph's crs is ignored", error)
        return table


def _labels(
    source: str, records: Sequence[Mapping[str, Any]], chosen: str | None
) -> dict[str, list[str]]:
    """The column of labels, if the nodes have any."""
    keys = dict.fromkeys(key for record in records for key in record)
    titles = {columns.simplify(str(key)): key for key in keys}
    for wanted in [columns.simplify(chosen)] if chosen else _LABELS:
        if wanted in titles:
            return {"name": [as_text(record.get(titles[wanted])) for record in records]}
    if chosen:
        raise InputError(f"{source}: {unknown('attribute', chosen, map(str, titles.values()))}")
    return {}


def _defaults(graph: "nx.Graph", kind: str) -> dict[str, Any]:
    """The attribute values that GraphML's keys give to every node or edge."""
    defaults = graph.graph.get(f"{kind}_default")
    return defaults if isinstance(defaults, dict) else {}


def _with_position(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """`data` with NetworkX's usual `pos` as x and y, and z if it has three numbers."""
    position = data.get("pos")
    if isinstance(position, str) or not isinstance(position, Sized) or len(position) not in (2, 3):
        return data
    others = {key: value for key, value in data.items() if key != "pos"}
    return dict(zip("xyz", data["pos"], strict=False)) | others


def _table(
    source: str,
    row_word: str,
    *,
    labels: list[str],
    keys: dict[str, list[str]],
    records: Sequence[Mapping[str, Any]],
    schema: columns.Schema,
    chosen: Mapping[str, str],
) -> Table:
    """A table of `keys`, which the graph itself gives, and of the attributes that are numbers."""
    numeric = {role: names for role, names in schema.roles.items() if columns.holds_numbers(role)}
    attributes = list(dict.fromkeys(key for record in records for key in record if key != "id"))
    header = [str(key) for key in attributes]
    positions = columns.by_header(source, header, columns.Schema(numeric, ((),), ()), chosen)
    texts = {
        role: [as_text(r.get(attributes[i])) for r in records] for role, i in positions.items()
    }
    unused = tuple(
        title
        for i, title in enumerate(header)
        if i not in positions.values() and columns.simplify(title) not in _LABELS
    )
    titles = {role: header[i] for role, i in positions.items()}
    others = header if columns.keeps_spare(schema) else []
    spare = {
        title: [as_text(record.get(attributes[i])) for record in records]
        for title, i in spare_positions(others, positions.values(), len(records)).items()
    }
    empty = Table(source, labels, {}, unused, row_word, titles=titles, spare=spare)
    return fill(replace(empty, chosen=frozenset(chosen)), keys | texts)
