import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cube
from cube.cli import main
from tests.sweeps import small

NAMES = ["=1+1", "<b>x</b>", "Kōfu", "007"]


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    towns = pd.DataFrame(
        {"name": NAMES, "lat": [35, 35.1, 35.9, 36], "lon": [139, 140, 139.4, 140]}
    )
    sweep = small(
        {"activation": "two_norm", "trajectories": 4}, network=cube.grid_network(6, 6, towns)
    )
    path = tmp_path_factory.mktemp("export") / "towns.zarr"
    cube.build(sweep, path, client, select={"I0": 0.3})
    return path


def export(store, out, *terms):
    return main(["export", str(store), "--out", str(out), *(f"--select={term}" for term in terms)])


def test_all_formats_hold_the_backbone_and_keep_names_as_text(store, tmp_path):
    ds = cube.open_cube(store).sel(filter="cutoff", I0=0.3, alpha=0.02, trajectory=2).squeeze()
    for kind in ("csv", "graphml", "geojson"):
        terms = "filter=cutoff", "I0=0.3", "alpha=0.02", "trajectory=2"
        assert export(store, tmp_path / f"a.{kind}", *terms) == 0

    table = pd.read_csv(tmp_path / "a.csv", dtype={"u": str, "v": str})
    np.testing.assert_allclose(table["conductivity"], ds.conductivity.values[cube.backbone(ds)])
    assert {"'=1+1", *NAMES[1:]} <= {*table["u"], *table["v"]}

    graph = nx.read_graphml(tmp_path / "a.graphml")
    assert graph.size("length") == pytest.approx(float(ds.c))
    assert {node for node, terminal in graph.nodes(data="terminal") if terminal} == set(NAMES)

    features = json.loads((tmp_path / "a.geojson").read_bytes())["features"]
    assert len(features) == len(table) + 4
    places = {each["properties"]["name"]: each["geometry"]["coordinates"] for each in features[-4:]}
    assert places["007"] == pytest.approx([140, 36], abs=0.2)


@pytest.mark.parametrize(
    ("name", "terms", "message"),
    [
        ("a.csv", ["I0=0.3"], "choose one alpha"),
        ("a.csv", ["I0=0.5", "alpha=0"], "holds no conductivity"),
        ("a.shp", ["I0=0.3", "alpha=0"], "must end in"),
    ],
)
def test_what_cannot_be_exported(store, tmp_path, capsys, name, terms, message):
    assert export(store, tmp_path / name, *terms) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_geojson_needs_geography(undisturbed, tmp_path, capsys):
    assert (
        export(undisturbed, tmp_path / "a.geojson", "activation=hill_2", "I0=0.3", "alpha=0") == 2
    )
    assert "latitudes" in capsys.readouterr().err
