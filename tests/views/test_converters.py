"""Backbones as graphs, frames, files and pictures, from Datasets made without simulating."""

import json
import re

import holoviews as hv
import networkx as nx
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import cube
from cube.network.dataset import to_dataset
from cube.support.errors import InputError
from cube.views.export import to_geodataframe, to_networkx, write_backbone
from cube.views.pictures import basemap, networks
from cube.views.render.bokeh import Chart
from cube.views.render.matplotlib import draw

GEOD = pyproj.Geod(ellps="WGS84")
CELL = {"activation": "hill_2", "I0": 0.04, "alpha": 0.001}


def strait(middle=11):
    """Two towns 200 km apart, with 0.4° of sea between, and designs with and without a road."""
    towns = pd.DataFrame(
        {"name": ["=West", "East"], "lat": 0.01, "lon": [middle - 0.9, middle + 0.9]}
    )
    land = [shapely.box(middle + a, -0.5, middle + b, 0.5) for a, b in ((-1, -0.2), (0.2, 1))]
    park = shapely.box(middle - 0.8, 0.2, middle - 0.5, 0.4)
    net = cube.grid_network(terminals=towns, cell_km=20, area=land, outside=3, blocked=park)
    west, east = net.terminals
    road = (net.u >= west) & (net.v <= east)
    masks = xr.DataArray([road & False, road], {"budget": [100.0, 300.0]}, ["budget", "edge"])
    return net, to_dataset(net).assign(backbone=masks)


@pytest.fixture(scope="module")
def network():
    return strait()[0]


@pytest.fixture(scope="module")
def designs():
    return strait()[1]


@pytest.fixture(scope="module")
def sample():
    return cube.open_cube("sample")


def test_a_cubes_graph_has_its_stored_measures(sample):
    run = sample.sel(CELL).sel(filter="disparity", trajectory=0)
    for merge in (False, True):
        graph = to_networkx(sample, merge=merge, **CELL)
        assert graph.size("length") == pytest.approx(float(run.c))
        far = dict(nx.all_pairs_dijkstra_path_length(graph, weight="length"))
        names = sample.node_name.values
        distances = [
            far[a][b] for a, b in zip(names[sample.source], names[sample.sink], strict=True)
        ]
        assert 1 / np.mean(distances) == pytest.approx(float(run.sigma))
        assert graph.graph == CELL | {"filter": "disparity", "trajectory": 0}


def test_a_merged_line_has_its_true_length_beside_its_price(designs):
    (line,) = to_geodataframe(designs, budget=300, merge=True).itertuples()
    assert (line.u, line.v, line.steps, line.budget) == ("=West", "East", 10, 300)
    assert line.length_km == pytest.approx(GEOD.geometry_length(line.geometry) / 1000)
    assert line.length_km == pytest.approx(200, rel=1e-4)
    assert line.length == pytest.approx(200 + 2 * 0.4 * 111.3195, abs=0.01)


def test_merged_conductivities_are_in_series():
    ds = to_dataset(cube.from_frames([(0, 1, 1), (1, 2, 3)], terminals=[0, 2]))
    ds["conductivity"] = ("edge", [1.0, 0.5])
    (edge,) = to_networkx(ds, merge=True, backbone=[True, True]).edges(data="conductivity")
    assert edge == ("0", "2", pytest.approx(4 / 7))


@given(st.lists(st.booleans(), min_size=24, max_size=24))
def test_merging_keeps_every_edge_once_and_leaves_no_plain_node(mask):
    ds = to_dataset(cube.grid_network(4, 4, [(0, 0), (2, 1)], diagonals=False))
    steps, lines = (to_geodataframe(ds, backbone=mask, merge=merge) for merge in (False, True))
    assert lines["steps"].sum() == lines.geometry.length.sum() == len(steps) == sum(mask)
    assert lines.union_all().equals(steps.union_all())
    graph = to_networkx(ds, backbone=mask, merge=True)
    plain = [n for n, is_end in graph.nodes(data="terminal") if graph.degree(n) == 2 and not is_end]
    assert all(graph.has_edge(node, node) for node in plain)


def test_files_carry_degrees_and_the_towns_own_positions(designs, tmp_path):
    for kind in ("csv", "graphml", "geojson"):
        assert write_backbone(designs, tmp_path / f"a.{kind}", merge=True, budget=300) == 1
        assert write_backbone(designs, tmp_path / f"empty.{kind}", merge=True, budget=100) == 0
    row = pd.read_csv(tmp_path / "a.csv").iloc[0]
    assert (row.u, row.terminal_lat_u, row.terminal_lon_v) == ("'=West", 0.01, 11.9)
    assert shapely.from_wkt(row.wkt).coords[0] == pytest.approx((row.lon_u, row.lat_u), abs=1e-6)
    assert nx.read_graphml(tmp_path / "a.graphml").nodes["East"]["terminal_lon"] == 11.9
    town = json.loads((tmp_path / "a.geojson").read_bytes())["features"][-1]
    assert town["geometry"]["coordinates"] == [11.9, 0.01]
    assert to_geodataframe(designs, budget=300, layer="terminals").geometry.x.tolist() == [
        10.1,
        11.9,
    ]


def test_an_export_is_a_network_again(designs, tmp_path):
    write_backbone(designs, tmp_path / "a.geojson", budget=300)
    (tmp_path / "again.toml").write_text('edges = "a.geojson"\nterminals = "a.geojson"')
    again = cube.load_network(tmp_path / "again.toml")
    assert again.node_name[again.terminals].tolist() == ["=West", "East"]
    assert again.length.tolist() == designs.length[designs.backbone[1]].values.tolist()


def test_a_line_is_cut_at_the_180th_meridian():
    (line,) = to_geodataframe(strait(180)[1], budget=300, merge=True).geometry
    assert line.length == pytest.approx(200 / 111.3195, rel=1e-4)


def test_labels_are_shown_and_ids_are_kept():
    nodes = pd.DataFrame({"id": [1, 2], "name": ["Ash", "Oak"], "lat": [0, 1], "lon": 0})
    net = cube.from_frames([(1, 2)], nodes, "all")
    row = to_geodataframe(to_dataset(net), backbone=[True]).iloc[0]
    assert (row.u, row.label_u, row.length_km) == ("1", "Ash", pytest.approx(111.195, abs=1e-3))
    (names,) = cube.plot.network(net).traverse(specs=[hv.Labels])
    assert set(names["name"]) == {"Ash", "Oak"}


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "choose one budget"),
        ({"budget": 250}, "the nearest is 300"),
        ({"budgets": 300}, "did you mean 'budget'"),
        ({"backbone": [True]}, "one for each of the network's"),
    ],
)
def test_wrong_choices(designs, choice, message):
    for take in (to_networkx, cube.plot.network):
        with pytest.raises(InputError, match=message):
            take(designs, **choice)


def test_a_plot_takes_designs_and_masks(network, designs):
    mask = designs.backbone.sel(budget=300)
    for plot in (
        cube.plot.network(designs, budget=300),
        cube.plot.network(designs, backbone=mask),
        cube.plot.network(network, backbone=mask.values),
    ):
        figure = hv.render(plot)
        (segments,) = plot.traverse(specs=[hv.Segments])
        assert len(segments) == 10
        assert [each.label for each in plot.traverse(specs=[hv.Polygons])] == ["area", "blocked"]
        assert "c = 289.1 km" in figure.title.text
        assert figure.xaxis[0].axis_label == "x (km)"


def test_a_mask_lies_over_the_conductivities_of_its_own_trajectory_only(sample):
    masks = cube.backbone(sample.sel(CELL).isel(trajectory=slice(4)), "cutoff").compute()
    for mask, layers in ((masks.sel(trajectory=0), 2), (masks.any("trajectory"), 1)):
        drawn = cube.plot.network(sample, backbone=mask).traverse(specs=[hv.Segments])
        assert (len(drawn), len(drawn[-1])) == (layers, int(mask.sum()))


def test_the_figure_and_the_explorer_show_the_map(network, designs):
    ax = Figure().subplots()
    draw(
        ax,
        networks.backbone_drawing(
            network, designs.backbone[1], "road", measures={"c": 289}
        ).picture(),
    )
    assert (len(ax.patches), ax.get_xlabel()) == (2, "c = 289 km")
    assert "50 km" in [text.get_text() for text in ax.texts]
    chart = Chart("network")
    chart.show(networks.set_up(network).picture())
    figure = chart.figure
    assert len(figure.select_one({"name": "area"}).data["xs"][0]) == 2
    assert np.ptp(figure.select_one({"name": "scale"}).data["x"]) == pytest.approx(50)


def test_a_scale_bar_is_as_long_as_it_says():
    nodes = pd.DataFrame({"lat": [60, 60, 60.01], "lon": [5, 5.02, 5]})
    roads = cube.from_frames([(0, 1), (0, 2)], nodes, "all")
    bar = basemap.scale_bar(roads)
    assert (bar.text, bar.right - bar.left) == ("200 m", pytest.approx(0.2))
    tokyo = cube.load_network("tokyo")
    km = GEOD.inv(tokyo.lon[480], tokyo.lat[480], tokyo.lon[485], tokyo.lat[485])[2] / 1000
    assert basemap.scale_bar(tokyo).text == f"5 cells ≈ {km:.0f} km"
    assert basemap.scale_bar(cube.from_frames([(0, 1)], terminals="all")) is None


def test_merged_graphml_gives_each_edge_an_id_of_its_own(sample, tmp_path):
    lines = write_backbone(sample, path := tmp_path / "merged.graphml", merge=True, **CELL)
    ids = re.findall(r'<edge [^>]*\bid="([^"]*)"', path.read_text("utf-8"))
    assert len(set(ids)) == len(ids) == lines > 100
    assert {key for *_, key in cube.to_networkx(sample, merge=True, **CELL).edges} <= {0, 1}
