"""One backbone as a file for other programs: CSV, GraphML or GeoJSON."""

import io
import json
from pathlib import Path
from typing import Any

import xarray as xr

from cube.errors import InputError, notices
from cube.views import converters
from cube.views.chains import Lines
from cube.views.files import write_csv, write_file
from cube.views.plotdata.backbones import Backbone


def write_backbone(ds: xr.Dataset, path: Path, *, merge: bool = False, **labels: Any) -> int:
    """Write one backbone in the format of the file's ending. Returns its number of lines.

    `merge` and `labels` are those of `to_networkx`.
    """
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in (".csv", ".graphml", ".geojson"):
        raise InputError(f"{path}: the name must end in .csv, .graphml or .geojson")
    mask = labels.pop("backbone", None)
    backbone = Backbone.of(ds, labels, mask)
    if kind == ".geojson" and backbone.network.lat is None:
        raise InputError("GeoJSON needs a network with latitudes and longitudes; use .graphml")
    lines = Lines.of(backbone, merge)
    if not lines.edges:
        notices.warning("the backbone is empty")
    if kind == ".csv":
        write_csv(converters.as_table(lines), path)
    elif kind == ".geojson":
        write_file(path, json.dumps(converters.as_geojson(lines), ensure_ascii=False).encode())
    else:
        import networkx as nx

        nx.write_graphml_xml(converters.as_graph(lines), buffer := io.BytesIO())
        write_file(path, buffer.getvalue())
    return len(lines.edges)
