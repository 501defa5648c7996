"""Random sequences of builds, changed settings, interruptions and packs on two stores.

After each step, either it was refused and nothing changed, or every stored value is what the
settings give when they are simulated afresh. Whatever a store has held it still holds, or after an
interruption holds again once a build has finished. CUBE_SEQUENCES=100 runs that many sequences.
"""

import functools
import json
import os
import random

import numpy as np
import pytest

import cube
from cube.dynamics.ensemble import Runner, relax
from cube.dynamics.model import Model
from cube.dynamics.settings import Dynamics
from cube.sweep.store.files.location import Location
from tests.sweeps import files

NETWORK = cube.grid_network(4, 3, [(0, 0), (3, 1), (1, 2)])
STEPS = 6
RESULTS = ["conductivity", "relaxed_conductivity", "r", "c", "fault_tolerance", "c_history"]
#: What a sweep may set each key to. None leaves it out.
CHOICES = {
    "filters": [
        "disparity",
        "disparity",
        "cutoff",
        ["deterministic", "disparity"],
        "deterministic",
    ],
    "filter.beta": [None, 0.1, 0.25],
    "filter.offset": [*[None] * 6, 0.5],
    "filter.threshold": [*[None] * 6, 0.6],
    "filter.t_relax": [None, None, 1.0, 2.0],
    "activations.hill_2.beta": [*[None] * 4, 0.2],
    "grid.activation": ["hill_2", "two_norm", "hill_2", "two_norm", ["hill_2", "two_norm"]],
    "grid.trajectories": [1, 2],
    "grid.I0": [0.5, 0.5, 1.0],
    "measures": [None, None, ["fault_tolerance"]],
    "times": [None, None, [1.0], [2.0, 3.0]],
}
PHYSICS = {"seed": [None, 1], "dynamics.dt": [None, 0.1], "activations.hill_2.kappa": [None, 0.5]}
#: The last sets a key of an activation that a later sweep may not use.
CASES = {"plain": {}, "slow": {"dynamics.gamma": 2.0}, "steep": {"activations.hill_2.n": 3.0}}


def sweep_of(keys, cases):
    sweep = {"network": NETWORK, "dynamics": {"t_end": 3.0}, "grid": {"alpha": 0.05}}
    for path, value in keys.items():
        *tables, key = path.split(".")
        if value is not None:
            functools.reduce(lambda table, name: table.setdefault(name, {}), tables, sweep)[key] = (
                value
            )
    return sweep | ({"vary": {"case": {"cases": {c: CASES[c] for c in cases}}}} if cases else {})


@functools.cache
def fresh_states(name, I0, alpha, seed, dynamics, activation, t_relax):
    dynamics, activation = json.loads(dynamics), cube.Activation(**json.loads(activation))
    run = cube.simulate(
        NETWORK, name, I0, alpha, 2, seed, activations={name: activation}, **dynamics
    )
    D = run.conductivity.values.astype(np.float32)
    model = Model(NETWORK, activation, Dynamics(**dynamics))
    return D, relax(model, I0, D, Runner(), t_relax=t_relax).astype(np.float32)


def members_of(store):
    ds = cube.open_cube(store).compute(scheduler="synchronous")
    if "case" not in ds.dims:
        return {None: ds}
    return {case: cube.member(ds, case=case) for case in ds["case"].values}


def assert_equal_where_stored(stored, fresh, what):
    there = ~np.isnan(stored)
    np.testing.assert_array_equal(stored[there], fresh[there], what)


def check_values(ds):
    """Against the settings that the cube itself records."""
    sweep = json.loads(ds.attrs["sweep"])
    shorter = ds.conductivity.expand_dims(time=[1.0, 2.0, 3.0]).copy()
    for a, i, j in np.argwhere(ds.conductivity.notnull().any(["trajectory", "edge"]).values):
        name = ds.activation.values[a]
        model = map(json.dumps, (sweep["dynamics"], sweep["activations"][name]))
        cell = name, ds.I0.values[i], ds.alpha.values[j], sweep["seed"]
        dynamics, activation = model
        for time in shorter.time.values if "stored_time" in ds.dims else ():
            until = json.dumps(json.loads(dynamics) | {"t_end": time})
            D = fresh_states(*cell, until, activation, None)[0]
            shorter.loc[time][a, i, j] = D[: ds.sizes["trajectory"]]
        states = fresh_states(*cell, dynamics, activation, sweep["filter"].get("t_relax"))
        for key, fresh in zip(("conductivity", "relaxed_conductivity"), states, strict=True):
            if key in ds:
                stored = ds[key].values[a, i, j]
                assert_equal_where_stored(stored, fresh[: len(stored)], key)
    for filter in ds["filter"].values:
        fresh = cube.measures(ds, cube.backbone(ds, filter), extra="fault_tolerance")
        for name in fresh.data_vars.keys() & ds.data_vars.keys():
            stored = ds[name].sel(filter=filter).values
            assert_equal_where_stored(stored, fresh[name].values, f"{name} by {filter}")
    if "stored_time" in ds.dims:
        check_history(ds, shorter)


def check_history(ds, shorter):
    history = cube.history(ds)
    states = ds.drop_dims("stored_time").assign(conductivity=shorter)
    for filter in ds["filter"].values:
        stored = history.sel(filter=filter)
        if filter == "deterministic":
            assert stored.c.isnull().all()
            continue
        fresh = cube.measures(states, cube.backbone(states, filter), extra="fault_tolerance")
        for name in fresh.data_vars.keys() & stored.data_vars.keys():
            values = fresh[name].sel(time=stored.time).transpose(*stored[name].dims).values
            assert_equal_where_stored(stored[name].values, values, f"{name}'s history by {filter}")


def constants_in_use(settings, filters, activations):
    """What the manual says that the measures under these filters depend on."""
    own, used = settings["filter"], {}
    if "cutoff" in filters:
        used["threshold"] = own["threshold"]
    if "deterministic" in filters:
        used["t_relax"] = own.get("t_relax") or settings["dynamics"]["t_end"]
    if set(filters) - {"cutoff"}:
        used["offset"] = own["offset"]
        for name in set(activations) & settings["activations"].keys():
            used[name] = own.get("beta") or settings["activations"][name]["beta"]
    return used


def facts(settings, filters, activations):
    """All that no case varies."""
    found = {"seed": settings["seed"], "dt": settings["dynamics"]["dt"]}
    if "hill_2" in activations and "hill_2" in settings["activations"]:
        found["kappa"] = settings["activations"]["hill_2"]["kappa"]
    return found | constants_in_use(settings, filters, activations)


def facts_of(ds):
    held = ds.r.notnull()
    filters = ds["filter"].values[held.any(set(held.dims) - {"filter"}).values]
    activations = ds.activation.values[held.any(set(held.dims) - {"activation"}).values]
    return facts(json.loads(ds.attrs["sweep"]), filters, activations)


def unnamed(facts, sweep):
    """Those that a sweep leaves to its store."""
    named = {*sweep, *sweep.get("filter", ()), *sweep.get("dynamics", ())}
    named |= {"kappa"} & set(sweep.get("activations", {}).get("hill_2", ()))
    if "beta" in named:
        named |= {"hill_2", "two_norm"}
    named |= {name for name, table in sweep.get("activations", {}).items() if "beta" in table}
    return {key: value for key, value in facts.items() if key not in named}


def names_physics(sweep):
    kappa = "kappa" in sweep.get("activations", {}).get("hill_2", ())
    return kappa or "seed" in sweep or "dt" in sweep["dynamics"]


def assert_agree(*every):
    for key in {key for facts in every for key in facts}:
        assert len({facts[key] for facts in every if key in facts}) == 1, key


def assert_kept(before, after, names):
    for case, old in before.items():
        for name in set(names) & set(old):
            new = after[case][name].reindex_like(old[name])
            assert not (old[name].notnull() & new.isnull()).any(), f"{name} was lost"


class Interrupted(BaseException):
    pass


class Sequence:
    def __init__(self, seed, folder, client, monkeypatch):
        self.random, self.folder = random.Random(seed), folder
        self.client, self.monkeypatch = client, monkeypatch
        self.varied = seed % 2
        self.keys = {key: self.random.choice(values) for key, values in CHOICES.items()}
        self.state = {"a": {}, "b": {}}
        #: The stores with an unfinished build, and each one's states since its last finished one.
        self.unsettled, self.held = set(), {"a": [], "b": []}

    def next_sweep(self):
        """An edit of the last one, or another file altogether."""
        for key in self.random.sample(sorted(CHOICES), self.random.choice([2, len(CHOICES)])):
            self.keys[key] = self.random.choice(CHOICES[key])
        keys = dict(self.keys)
        if self.random.random() < 0.25:
            key = self.random.choice(sorted(PHYSICS))
            keys[key] = PHYSICS[key][1]
        usable = [c for c in CASES if c != "steep" or "hill_2" in keys["grid.activation"]]
        cases = self.random.sample(usable, self.random.choice([1, 2, 2])) if self.varied else []
        return sweep_of(keys, cases)

    def step(self):
        name = self.random.choice("aab")
        kind = self.random.choice(["build", "build", "interrupt", "lazy", "resume", "pack"])
        if name in self.unsettled and self.random.random() < 0.6:
            kind = "resume"
        if kind == "pack" and all(self.state.values()):
            self.pack()
        else:
            self.change(name, kind if self.state[name] else "build")

    def change(self, name, kind):
        store, before = self.folder / name, self.state[name]
        sweep = None if kind == "resume" else self.next_sweep()
        print(name, kind, sweep)
        unchanged, finished = files(store), True
        try:
            with self.monkeypatch.context() as patch:
                if kind == "interrupt":
                    self.interrupt_soon(patch)
                if kind == "lazy":
                    ds = cube.lazy_cube(sweep, store)
                    if self.random.random() < 0.5:
                        ds.c.isel(I0=0).compute(scheduler="synchronous")
                else:
                    cube.build(sweep, store, self.client)
        except cube.InputError as error:
            assert sweep, "a store must resume"
            assert files(store) == unchanged
            is_plain = kind != "lazy" and not self.varied and "sweep: times" not in str(error)
            assert names_physics(sweep) or not is_plain, "what is not named is inherited"
            return
        except Interrupted:
            finished = False
        after = self.state[name] = members_of(store)
        for ds in after.values():
            check_values(ds)

        asked = cube.load_sweep(sweep).members if sweep else ()
        assert_kept(before, after, ["conductivity"])
        self.held[name].append(before)
        if not finished:
            self.unsettled.add(name)
            return
        if kind != "lazy" or name not in self.unsettled:
            for earlier in self.held[name]:
                assert_kept(earlier, after, RESULTS)
            stored = [facts_of(ds) for ds in before.values()] if name not in self.unsettled else []
            assert_agree(
                *(unnamed(one, sweep or {}) for one in [*stored, *map(facts_of, after.values())])
            )
            self.held[name].clear()
            self.unsettled.discard(name)
        wanted = [
            facts(m.settings.model_dump(), m.settings.filters, m.settings.used) for m in asked
        ]
        named = [dict(one.items() - unnamed(one, sweep).items()) for one in wanted]
        assert_agree(*named, *map(facts_of, after.values()))
        for ds in after.values() if kind != "lazy" else ():
            assert not (ds.status == 1).any()
            held = ds.c.notnull()
            if "deterministic" in ds["filter"]:
                relaxed = ds.relaxed_conductivity.notnull().all("edge")
                assert (held.sel(filter="deterministic") == relaxed).all()
            for filter in set(ds["filter"].values) - {"deterministic"}:
                own = held.sel(filter=filter)
                assert not own.any() or (own == (ds.status == 2)).all()
        for member in asked if kind != "lazy" else ():
            own, grid = after[member.labels.get("case")], member.settings.grid[0]
            cell = own.sel(activation=list(grid.activation), I0=list(grid.I0), trajectory=0)
            assert cell.c.sel(filter=list(member.settings.filters)).notnull().all()
            if times := list(getattr(member.settings, "times", ())):
                at_times = cube.history(cell).c.sel(time=times, filter=member.settings.filters[-1])
                assert at_times.notnull().all()

    def interrupt_soon(self, patch):
        """At one of the builder's own writes: often just after it has changed a header."""
        write, left = Location.write, [self.random.choice([1, 2, 5, 12])]
        headers_only = left[0] <= 2

        def failing(location, key, *contents):
            write(location, key, *contents)
            if "_build" not in key and (key == "zarr.json" or not headers_only):
                left[0] -= 1
                if not left[0]:
                    raise Interrupted

        patch.setattr(Location, "write", failing)

    def pack(self):
        names = self.random.sample("ab", 2)
        print("pack", names)
        sources = [ds for name in names for ds in self.state[name].values()]
        out = self.folder / "both.zip"
        out.unlink(missing_ok=True)
        try:
            cube.pack([self.folder / name for name in names], out)
        except cube.InputError:
            assert not out.exists()
            return
        packed = members_of(out)
        for ds in packed.values():
            check_values(ds)
        assert_agree(*map(facts_of, [*sources, *packed.values()]))
        for name in names:
            done = {case: ds.where(ds.status == 2) for case, ds in self.state[name].items()}
            assert_kept(done, packed, ["conductivity", "relaxed_conductivity", "c", "c_history"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("CUBE_SEQUENCES", 6))))
def test_every_stored_value_is_that_of_its_settings(seed, tmp_path, client, monkeypatch):
    sequence = Sequence(seed, tmp_path, client, monkeypatch)
    for _ in range(STEPS):
        sequence.step()
