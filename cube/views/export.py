"""Results as files for other programs: CSV, GraphML, GeoJSON and Intake catalogs."""

import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cube.errors import InputError, notices
from cube.network.dataset import from_dataset
from cube.sweep.store.location import Location
from cube.sweep.store.store import CubeStore


def write_file(path: Path, data: bytes) -> None:
    """Write a whole file or, on any error, leave the old one."""
    try:
        Location(str(path.absolute().parent)).write(path.name, data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky else value

    texts = {name: table[name].map(inert) for name in table if table[name].dtype.kind not in "biuf"}
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    # Excel needs the byte-order mark to read anything but ASCII as UTF-8.
    text = csv_text(table)
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_backbone(ds: xr.Dataset, path: Path, *, merge: bool = False, **labels: Any) -> int:
    """Write one backbone in the format of the file's ending. Returns its number of lines.

    `merge` and `labels` are those of `to_networkx`.
    """
    # Imported here, since these import the plots' style, which imports this module.
    from cube.views import converters
    from cube.views.chains import Lines
    from cube.views.plotdata.backbones import Backbone

    path = Path(path)
    kind = path.suffix.lower()
    if kind not in (".csv", ".graphml", ".geojson"):
        raise InputError(f"{path}: the name must end in .csv, .graphml or .geojson")
    if kind == ".geojson" and from_dataset(ds).lat is None:
        raise InputError("GeoJSON needs a network with latitudes and longitudes; use .graphml")
    mask = labels.pop("backbone", None)
    lines = Lines.of(Backbone.of(ds, labels, mask), merge)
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


def write_intake(stores: Sequence[str], path: Path) -> None:
    """An Intake 2 catalog whose entries open the stores with xarray."""
    try:
        import intake
    except ImportError:
        raise InputError("this needs Intake: pip install 'physarum-cube[intake]'") from None
    catalog = intake.entry.Catalog()
    for store in stores:
        location = Location.of(store)
        settings = CubeStore(location).header.settings
        name = Path(location.url).stem
        if name in catalog.aliases:
            raise InputError(f"two stores are both called {name!r}; rename one")
        about = {"description": f"the sweep {settings.name} on the network {settings.network}"}
        data = intake.datatypes.Zarr(location.url)
        catalog[name] = intake.readers.XArrayDatasetReader(data, chunks={}, metadata=about)
    path.parent.mkdir(parents=True, exist_ok=True)
    catalog.to_yaml_file(str(path))
