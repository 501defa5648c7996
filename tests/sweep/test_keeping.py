"""No ordinary step takes a result from a store: not another sweep, nor a power cut, nor xarray."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import cube
from cube.sweep.store import growth
from tests.sweeps import files, loaded, run, small

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

CELL = {"activation": "hill_2", "I0": 0.5, "trajectories": 2}
OTHER = CELL | {"activation": "two_norm"}
EVERYTHING = {"filters": ["disparity", "deterministic"], "times": [1, 2]}
SEEDS = {"vary": {"n": {"set": "seed", "values": [0, 1]}}}


def filled(sweep, store):
    cube.lazy_cube(sweep, store).compute(scheduler="synchronous")
    return loaded(store)


def assert_holds(store, earlier):
    now = loaded(store).sel({dim: earlier[dim] for dim in earlier.indexes})
    xr.testing.assert_equal(now[list(earlier)], earlier[list(earlier)])


@pytest.mark.parametrize(
    "constants",
    [{"filter": {"t_relax": 6, "beta": 0.2}}, {"activations": {"hill_2": {"beta": 0.2}}}],
)
def test_what_a_sweep_does_not_name_is_the_stores(tmp_path, client, constants):
    first = filled(small(CELL, **EVERYTHING, **constants), tmp_path)
    cube.lazy_cube(small(OTHER, **EVERYTHING), tmp_path)
    assert_holds(tmp_path, first)
    assert run(small(CELL, **EVERYTHING), tmp_path, client).total == 0


PHYSICS = {
    "seed": 3,
    "constants": {"tau": 2},
    "dynamics": {"t_end": 3, "alpha_factor": "exp(-t / tau)"},
    "activations": {"hill_2": {"kappa": 0.5}},
}


@pytest.mark.parametrize("vary", [{}, {"vary": {"g": {"set": "dynamics.gamma", "values": [1, 2]}}}])
def test_a_sweep_that_names_only_cells_goes_on_with_the_stores_physics(tmp_path, caplog, vary):
    first = {"vary": {"g": {"set": "dynamics.gamma", "values": [1]}}} if vary else {}
    cube.lazy_cube(small(CELL, **PHYSICS, **first), tmp_path / "a")
    cells = CELL | {"I0": [0.5, 0.7], "alpha": 0.02}
    inherited = filled({"grid": cells, **vary}, tmp_path / "a")
    assert "seed = 3, dynamics.t_end = 3" in caplog.text
    xr.testing.assert_equal(inherited, filled(small(cells, **PHYSICS, **vary), tmp_path / "b"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"seed": 0}, "seed is 3 there and 0 here"),
        ({"constants": {"tau": 5}}, "tau is 2.0 there and 5.0 here"),
        ({"activations": {"hill_2": {"kappa": 1}}}, "kappa is 0.5 there and 1.0 here"),
        ({"network": "tokyo"}, "other physics: network"),
        ({"times": [4]}, r"store's keys .* 4 is not between 0 and t_end \(3\)"),
    ],
)
def test_what_a_sweep_names_must_fit_the_stores_physics(tmp_path, keys, cause):
    cube.lazy_cube(small(CELL, **PHYSICS), tmp_path)
    with pytest.raises(cube.InputError, match=cause):
        cube.lazy_cube({"grid": CELL | {"alpha": 0.02}} | keys, tmp_path)


def test_a_default_that_is_named_replaces_the_stores(tmp_path):
    def betas(**keys):
        both = CELL | {"activation": ["hill_2", "two_norm"]}
        settings = json.loads(cube.lazy_cube(small(both, **keys), tmp_path).attrs["sweep"])
        return [
            settings["filter"].get("beta") or a["beta"] for a in settings["activations"].values()
        ]

    assert betas(filter={"beta": 0.2}) == betas() == [0.2, 0.2]
    assert betas(activations={"hill_2": {"beta": 0.3}}) == betas() == [0.3, 0.2]


def test_a_new_member_takes_the_constants_of_the_others_but_not_those_of_their_labels(tmp_path):
    cases = {"strict": {"filter.offset": 0.5}, "plain": {}}
    cube.lazy_cube(small(CELL, filter={"beta": 0.2}, vary={"case": {"cases": cases}}), tmp_path)
    ds = cube.lazy_cube(small(CELL, vary={"case": {"cases": {"new": {"seed": 1}}}}), tmp_path)
    constants = json.loads(cube.member(ds, case="new").attrs["sweep"])["filter"]
    assert (constants["beta"], constants["offset"]) == (0.2, 0.05)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_new_constants_give_every_result_its_new_value(
    tmp_path, client, monkeypatch, is_interrupted
):
    new, store = {"filter": {"t_relax": 6, "beta": 0.2}}, tmp_path / "a"
    run(small(CELL, **EVERYTHING), store, client)
    second, before = small(OTHER, filters=["deterministic"], **new), files(store)
    with pytest.raises(cube.InputError, match=r"Only cube\.build"):
        cube.lazy_cube(second, store)
    assert files(store) == before
    if is_interrupted:
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
            patch.setattr(growth, "write_index", lambda *_: 1 / 0)
            run(second, store, client)
    cube.build(None if is_interrupted else second, store, client, select={"activation": "two_norm"})
    assert_holds(
        store, cube.build(small(CELL, **EVERYTHING, **new), tmp_path / "b", client).compute()
    )
    assert not (store / "status/_build/owed.npz").exists()


def test_a_lazy_cube_measures_stored_states_under_new_constants_at_once(tmp_path):
    keys = {"filters": ["cutoff", "deterministic"]}
    filled(small(CELL, **keys), tmp_path / "a")
    cube.lazy_cube(small(OTHER, filter={"beta": 0.25}, **keys), tmp_path / "a")
    assert_holds(tmp_path / "a", filled(small(CELL, filter={"beta": 0.25}, **keys), tmp_path / "b"))


def test_histories_that_could_not_be_made_again_are_not_given_up(tmp_path, client):
    custom = small(CELL | {"activation": "soft"}, times=[1], activations={"soft": np.tanh})
    filled(custom, tmp_path)
    with pytest.raises(cube.InputError, match="custom activation 'soft'"):
        run(small(CELL, filter={"beta": 0.2}), tmp_path, client)


@pytest.fixture(scope="module", params=["sorted", "grown", "varied"])
def original(request, tmp_path_factory):
    """A sweep and its store. One that grew has its labels in another order than they are shown."""
    store, keys = tmp_path_factory.mktemp("original"), SEEDS if request.param == "varied" else {}
    if request.param != "sorted":
        cube.lazy_cube(small(CELL, **keys), store)
    filled(small(CELL | {"I0": [0.3, 0.5]}, **keys), store)
    return store, keys


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "a")


def test_a_cube_whose_root_is_empty_opens_and_is_mended(store, client):
    before, root = loaded(store), (store / "zarr.json").read_bytes()
    (store / "zarr.json").write_bytes(b"")
    xr.testing.assert_identical(loaded(store), before)
    assert cube.build(None, store, client).compute().identical(before)
    assert (
        json.loads((store / "zarr.json").read_bytes())["attributes"]
        == json.loads(root)["attributes"]
    )


def test_a_variable_that_xarray_adds_stays_with_its_labels(original, store, tmp_path):
    mine = loaded(store)
    for name, values in {"thrift": mine.c * mine.I0, "high": 0 * mine.c + mine.I0 > 0.4}.items():
        mine[name] = values
        values.rename(name).to_zarr(store, mode="a")
        assert_holds(store, mine)
        cube.lazy_cube(None, store)
        assert_holds(store, mine)
    mine["thrift"] += 1
    mine.thrift.to_zarr(store, mode="a")
    assert_holds(store, mine)
    cube.lazy_cube(small(CELL | {"I0": [0.3, 0.4, 0.5], "trajectories": 3}, **original[1]), store)
    results = mine.drop_vars("status")
    assert_holds(store, results)
    assert loaded(store)[["thrift", "high"]].sel(I0=0.4).to_dataarray().isnull().all()
    if not original[1]:
        plain = xr.open_zarr(store).sel(I0=mine.I0, trajectory=mine.trajectory)
        np.testing.assert_array_equal(plain.thrift, mine.thrift)
    cube.pack(store, tmp_path / "a.zip")
    assert_holds(tmp_path / "a.zip", results)


def test_packs_merge_the_users_variables(expected, tmp_path):
    mine = expected.assign(thrift=expected.r / expected.c, widest=expected.conductivity.max("edge"))
    for k in (0, 1):
        mine.isel(I0=[k]).to_zarr(tmp_path / f"{k}.zarr")
    cube.pack([tmp_path / "1.zarr", tmp_path / "0.zarr"], tmp_path / "a.zip")
    xr.testing.assert_equal(loaded(tmp_path / "a.zip"), mine)
    np.testing.assert_array_equal(xr.open_zarr(f"zip::{tmp_path}/a.zip").thrift, mine.thrift)


def test_a_saved_where_is_packed_with_what_it_kept(expected, tmp_path):
    keep = expected.c > expected.c.median()
    expected.where(keep).to_zarr(tmp_path / "a.zarr")
    packed = cube.pack(tmp_path / "a.zarr", tmp_path / "a.zip").compute()
    xr.testing.assert_equal(packed.c, expected.c.where(keep))
    xr.testing.assert_equal(packed.conductivity, expected.conductivity.where(keep.any("filter")))
    assert ((packed.status == 2) == keep.any("filter")).all()
