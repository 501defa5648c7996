"""Packs, and cubes that xarray saved."""

import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cube
from cube.cli import main
from cube.sweep.store.files.location import Location
from cube.views.explorer.app import Explorer
from cube.views.explorer.live_cube import LiveCube
from tests.sweeps import assert_same_results, files, loaded, run, small

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

CELL = {"activation": "hill_2", "I0": 0.5, "alpha": 0.02, "trajectory": 0}
FORMATS = {
    "a.zarr": lambda ds, path: ds.to_zarr(path),
    "2.zarr": lambda ds, path: ds.to_zarr(path, zarr_format=2),
    "loose.zarr": lambda ds, path: ds.to_zarr(path, consolidated=False),
    "4.nc": lambda ds, path: ds.to_netcdf(path, engine="netcdf4"),
    "3.nc": lambda ds, path: ds.to_netcdf(path, engine="scipy"),
}
SLICES = {
    "whole": lambda ds: ds,
    "one activation": lambda ds: ds.sel(activation="hill_2", filter="cutoff"),
    "one column": lambda ds: ds.sel(activation=["hill_2"], I0=0.5).transpose("trajectory", ...),
    "measures": lambda ds: ds[["r", "sigma", "c"]].isel(I0=[1, 0]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("part", SLICES)
def test_what_xarray_saved_is_opened_and_listed(expected, tmp_path, capsys, name, part):
    FORMATS[name](saved := SLICES[part](expected), path := tmp_path / name)
    xr.testing.assert_equal(loaded(path), saved.sortby("I0") if "I0" in saved.dims else saved)
    assert main(["status", str(path)]) == 0
    done = int(saved.r.count() / saved["filter"].size)
    assert capsys.readouterr().out.split()[-4:] == ["total", str(done), "0", "0"]
    chosen = [f"--select={term}" for term in ("activation=hill_2", "I0=0.5", "filter=cutoff")]
    assert main(["summary", str(path), *chosen]) == 0
    mean = expected.r.sel(CELL | {"filter": "cutoff", "trajectory": slice(None)}).mean().item()
    assert f"{mean:.5g}" in capsys.readouterr().out


@pytest.mark.slow
def test_every_command_takes_a_single_trajectory(expected, tmp_path, capsys):
    one = expected.sel(CELL | {"trajectory": 17, "filter": "cutoff"})
    one.to_netcdf(path := str(tmp_path / "a.nc"))
    assert main(["summary", path]) == 0
    assert f"{one.c.item():.5g}" in capsys.readouterr().out
    for command, out in (("export", "a.csv"), ("pack", "a.zip"), ("report", "b"), ("figures", "c")):
        assert main([command, path, "--out", str(tmp_path / out)]) == 0
    assert loaded(tmp_path / "a.zip").c.to_series().dropna().to_dict() == {
        ("cutoff", "hill_2", 0.5, 0.02, 17): one.c
    }
    assert "backbone-c" in Explorer(LiveCube.of(Location.of(path))).network.text.object


@pytest.mark.parametrize("part", ["one column", "measures"])
@pytest.mark.slow
def test_the_other_commands_take_a_slice(expected, undisturbed, tmp_path, capsys, part):
    SLICES[part](expected).to_netcdf(path := str(tmp_path / "a.nc"))
    assert main(["report", path, "--out", str(tmp_path / "report")]) == 0
    assert main(["figures", path, "--out", str(tmp_path / "figures")]) == 0
    chosen = [f"--select={dim}={label}" for dim, label in CELL.items()]
    outs = [tmp_path / "slice.csv", tmp_path / "whole.csv"]
    status = [
        main(["export", str(s), *chosen, f"--out={o}"])
        for s, o in zip((path, undisturbed), outs, strict=True)
    ]
    if part == "measures":
        assert status == [2, 0]
        assert "conductivity" in capsys.readouterr().err
    else:
        assert outs[0].read_text() == outs[1].read_text()


def test_the_explorer_and_intake_take_packs_and_slices(expected, packed, tmp_path):
    import intake

    SLICES["one activation"](expected).to_netcdf(saved := tmp_path / "slice.nc")
    assert main(["catalog", "--intake", str(tmp_path / "a.yaml"), str(packed), str(saved)]) == 0
    catalog, r = (
        intake.from_yaml_file(str(tmp_path / "a.yaml")),
        expected.r.sel(activation="hill_2"),
    )
    np.testing.assert_array_equal(catalog["small"].read().r.sel(activation="hill_2"), r)
    np.testing.assert_array_equal(catalog["slice"].read().r, r.sel(filter="cutoff"))
    for store in (packed, saved):
        app = Explorer(LiveCube.of(Location.of(store)))
        assert "problem" not in app.heading.object
        assert "backbone-c" in app.network.text.object
        assert app.cube.read_again() is app.cube


@given(st.data())
def test_measures_take_any_chunking(expected, data):
    part = expected.sel(filter="disparity", activation="hill_2", trajectory=[0, 1, 2])

    def chunks(array):
        return {
            dim: data.draw(st.integers(size // 3 + 1, size)) for dim, size in array.sizes.items()
        }

    ds = part.copy()
    for name in ("conductivity", "u", "length"):
        ds[name] = part[name].variable.chunk(chunks(part[name]))
    mask = cube.backbone(ds)
    found = cube.measures(ds, mask.copy(data=mask.variable.chunk(chunks(mask)).data))
    np.testing.assert_array_equal(found.r.compute(scheduler="synchronous"), part.r)


def test_a_file_uri_may_hold_escapes(undisturbed, expected, tmp_path):
    for name in ("my cubes/é.zarr", "100%20/a.zarr"):
        path = shutil.copytree(undisturbed, tmp_path / name)
        assert_same_results(path.as_uri(), expected)
    assert_same_results(f"file://{path}", expected)


@pytest.fixture(scope="module")
def packed(undisturbed, tmp_path_factory):
    cube.pack(undisturbed, path := tmp_path_factory.mktemp("packs") / "small.zip")
    return path


def test_a_pack_is_the_cube_and_is_only_read(packed, undisturbed, expected, tmp_path, client):
    xr.testing.assert_identical(loaded(packed), expected)
    cube.pack([undisturbed], tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == packed.read_bytes()
    xr.testing.assert_equal(cube.open_cube(packed).r.compute(scheduler=client), expected.r)
    for attempt in (cube.build, cube.lazy_cube):
        with pytest.raises(cube.InputError, match="is a pack, which is only read"):
            attempt(None, packed)
    zipfile.ZipFile(packed).extractall(tmp_path / "unzipped")
    assert run(small({"trajectories": 19}), tmp_path / "unzipped", client).simulated == 4
    assert_same_results(shutil.make_archive(tmp_path / "own", "zip", undisturbed.parent), expected)


def test_parts_merge_into_one_sorted_file_that_plain_xarray_opens(tmp_path, client, expected):
    run(small({"I0": 0.5, "activation": "hill_2"}), tmp_path / "a", client)
    run(small(), tmp_path / "a", client, selection={"trajectory": slice(0, 6)})
    run(small(), tmp_path / "b", client, selection={"trajectory": slice(5, 12)})
    expected.sel(trajectory=slice(13, None)).to_netcdf(tmp_path / "c.nc")
    cube.pack(tmp_path / "b", tmp_path / "b.zip")
    sources = [str(tmp_path / name) for name in ("a", "b.zip", "c.nc")]
    out = str(tmp_path / "all.zip")
    assert main(["pack", *sources, "--out", out]) == 0
    assert_same_results(out, expected)
    script = f"""
import sys, warnings, xarray, zarr, dask.array
warnings.simplefilter("error")
for store in (zarr.storage.ZipStore({out!r}, mode="r"), "zip::" + {out!r}):
    ds = xarray.open_zarr(store)
    assert ds.I0.values.tolist() == [0.3, 0.5]
    assert ds.r.sel(I0=slice(0.2, 0.4)).count().compute() == 76
assert "cube" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_thin_pack_keeps_all_measures_and_few_networks(undisturbed, expected, tmp_path):
    ds = cube.pack(undisturbed, tmp_path / "a.zip", thin=True).compute()
    first = expected.conductivity.where(expected.trajectory == 0)
    xr.testing.assert_equal(ds, expected.assign(conductivity=first))
    ds = cube.pack(tmp_path / "a.zip", tmp_path / "b.zip", networks=4).compute()
    xr.testing.assert_equal(ds, expected.assign(conductivity=first.where(expected.I0 == 0.3)))
    assert ds.attrs["thinned"]
    assert main(["pack", str(undisturbed), f"--out={tmp_path / 'c.zip'}", "--networks=0"]) == 0
    none = expected.assign(conductivity=first * np.nan)
    xr.testing.assert_equal(cube.open_cube(tmp_path / "c.zip").compute(), none)


def test_activations_without_results_take_no_share_of_the_networks(client, expected, tmp_path):
    cube.build(small(), tmp_path / "a.zarr", client, select={"activation": "hill_2"})
    ds = cube.pack(tmp_path / "a.zarr", tmp_path / "a.zip", networks=4)
    kept = (expected.trajectory == 0) & (expected.activation == "hill_2")
    xr.testing.assert_equal(ds.conductivity, expected.conductivity.where(kept))


@pytest.mark.parametrize("networks", [-1, 2.5, "all"])
def test_a_number_of_networks_is_whole(undisturbed, tmp_path, networks):
    with pytest.raises(cube.InputError, match="networks must be a whole number"):
        cube.pack(undisturbed, tmp_path / "a.zip", networks=networks)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1, "dynamics": {"t_end": 6}}, "seed is 0 there and 1 here; dynamics.t_end"),
        ({"filter": {"offset": 0.1}}, "filter.offset is 0.05 there and 0.1 here"),
        ({"activations": {"hill_2": {"beta": 0.1}}}, "beta of hill_2"),
        ({"network": cube.grid_network(5, 5, [(0, 0), (1, 1)])}, "network"),
        ({"vary": {"seed": {"set": "seed", "values": [0, 1]}}}, r"varies seed \(seed\)"),
    ],
)
def test_other_physics_does_not_merge(undisturbed, tmp_path, change, message):
    cube.lazy_cube(small(**change), tmp_path / "other")
    with pytest.raises(cube.InputError, match=message):
        cube.pack([undisturbed, tmp_path / "other"], tmp_path / "both.zip")
    assert [each.name for each in tmp_path.iterdir()] == ["other"]


def test_parts_that_disagree_are_named(undisturbed, expected, tmp_path, caplog):
    expected.assign(r=expected.r + (expected.trajectory == 1)).to_netcdf(tmp_path / "a.nc")
    assert_same_results(
        cube.pack([undisturbed, tmp_path / "a.nc"], tmp_path / "a.zip").encoding["source"], expected
    )
    assert "disagree on the measures of 4 trajectories" in caplog.text


def test_a_failed_pack_leaves_no_file_and_harms_none(built, packed, tmp_path):
    old = shutil.copy(packed, tmp_path / "old.zip")
    (tmp_path / "thesis.zip").write_bytes(b"PK years of work")
    (built / "conductivity/c/1/1/1/1/0").write_bytes(b"garbage")
    before = files(tmp_path)
    for sources, out, message in (
        (built, "new.zip", "is damaged"),
        (built, "old.zip", "is damaged"),
        (old, "old.zip", "would overwrite"),
        (built, "small.zarr/in.zip", "lie inside"),
        (old, "thesis.zip", "is no pack"),
        (old, "new.tar", r"ends in \.zip"),
        (old, "thesis.zip/new.zip", "cannot write"),
        ([], "new.zip", "one or more"),
    ):
        with pytest.raises(cube.CubeError, match=message):
            cube.pack(sources, tmp_path / out)
    assert files(tmp_path) == before


@given(share=st.floats(0, 1), cut=st.booleans())
def test_a_cut_or_damaged_pack_is_named_or_still_right(packed, expected, tmp_path, share, cut):
    data = bytearray(packed.read_bytes())
    # The list of files is at the end, and gets half of the tries.
    at = int((len(data) - 1) * (2 * share if share < 0.5 else 1 - (1 - share) * 0.15))
    data[at] ^= 1
    (path := tmp_path / f"{at}{cut}.zip").write_bytes(data[:at] if cut else data)
    try:
        assert_same_results(path, expected)
    except cube.InputError as error:
        assert "cut short or damaged" in str(error)  # noqa: PT017
