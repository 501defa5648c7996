"""Packs as people pass them on: served in various ways, and zipped again by other programs."""

import http.server
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import cube
from cube.cli import main
from cube.sweep.store.files import archive, limits
from tests.sweeps import assert_same_results, filled, loaded, small


class Handler(http.server.SimpleHTTPRequestHandler):
    """Python's own file server, which ignores ranges, and other kinds."""

    def send_head(self):
        kind, path = self.server.kind, Path(self.translate_path(self.path))
        if status := self.server.mishap(self.path):
            return self.send_error(status)
        if kind == "no listing" and not path.is_file():
            return self.send_error(403)
        if kind == "forbidden" or (kind == "ranges" and path.is_dir()):
            return self.send_error(403)
        if kind == "plain" or not path.is_file():
            return super().send_head()
        data = whole = path.read_bytes()
        asked = kind == "ranges" and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        self.send_response(206 if asked else 200)
        if asked:
            data = whole[int(asked[1]) : int(asked[2]) + 1]
        if kind != "no length":
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return io.BytesIO(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    """Serves `tmp_path` on loopback. Its `kind` may be changed."""
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), lambda *args: Handler(*args, directory=tmp_path)
    ) as own:
        own.kind, own.url = "ranges", f"http://127.0.0.1:{own.server_port}"
        own.mishap = lambda path: None
        own.handle_error = lambda *_: None  # Clients hang up once they have seen enough.
        threading.Thread(target=own.serve_forever, args=[0.01]).start()
        yield own
        own.shutdown()


@pytest.fixture(scope="module")
def few(expected):
    return expected.sel(activation=["hill_2"], I0=[0.5], trajectory=[0, 1])


@pytest.fixture(scope="module")
def packs(few, tmp_path_factory):
    """Two packs of one sweep, which differ in their results alone."""
    folder = tmp_path_factory.mktemp("packs")
    for name, ds in {"old": few, "new": few.assign(c=few.c + 1)}.items():
        ds.to_netcdf(folder / f"{name}.nc")
        cube.pack(folder / f"{name}.nc", folder / f"{name}.zip")
    return folder


@pytest.mark.parametrize(
    ("kind", "name", "address"),
    [
        ("ranges", "a.zip", "{}/a.zip?download=1"),
        ("ranges", "4711", "{}/4711"),
        ("ranges", "a.zip", "simplecache::{}/a.zip"),
        ("ranges", "a.zip", "zip::{}/a.zip"),
        ("plain", "a.zip", "{}/a.zip"),
        ("no length", "content", "{}/content?id=1"),
    ],
)
def test_a_remote_pack_opens_as_it_now_is(server, packs, few, tmp_path, kind, name, address):
    server.kind, url = kind, address.format(server.url)
    shutil.copy(packs / "old.zip", tmp_path / name)
    first = cube.open_cube(url)
    xr.testing.assert_equal(first.compute(), few)
    shutil.copy(packs / "new.zip", tmp_path / name)
    xr.testing.assert_equal(cube.open_cube(url).c, few.c + 1)
    with pytest.raises(cube.InputError, match="was replaced since it was opened"):
        first.c.compute(scheduler="synchronous")


def test_a_pack_replaced_under_its_reader_is_not_called_damaged(
    server, packs, tmp_path, monkeypatch
):
    monkeypatch.setattr("cube.sweep.store.files.remote._BLOCK_BYTES", 1000)
    for store in (f"{server.url}/a.zip", tmp_path / "a.zip"):
        shutil.copy(packs / "old.zip", tmp_path / "a.zip")
        with zipfile.ZipFile(tmp_path / "a.zip", "a") as added:
            added.writestr("README", bytes(70_000))  # A smaller file is fetched whole at once.
        ds = cube.open_cube(store)
        cube.pack(packs / "new.zip", tmp_path / "a.zip")
        with pytest.raises(cube.InputError, match="was replaced since it was opened"):
            ds.c.compute(scheduler="synchronous")


@pytest.mark.parametrize("kind", ["ranges", "plain"])
def test_remote_netcdf_and_folders_open(server, packs, few, tmp_path, kind, capsys):
    server.kind = kind
    shutil.copy(packs / "old.nc", tmp_path / "4")
    few.to_netcdf(tmp_path / "3.nc", engine="scipy")
    zipfile.ZipFile(packs / "old.zip").extractall(tmp_path / "a.zarr")
    for name in ("4?download=1", "3.nc", "a.zarr"):
        xr.testing.assert_equal(loaded(f"{server.url}/{name}"), few)
    assert main(["status", f"{server.url}/4"]) == 0
    assert capsys.readouterr().out.split()[-4:] == ["total", "3", "0", "0"]


def test_what_cannot_be_fetched_is_refused_for_its_true_cause(server, packs, tmp_path, monkeypatch):
    (tmp_path / "record.zip").write_text("<!DOCTYPE html><title>Download</title>")
    (tmp_path / "notes").write_text("no cube")
    shutil.copy(packs / "old.zip", tmp_path / "a.zip")
    monkeypatch.setattr(limits, "DOWNLOAD_BYTES", 1000)
    for kind, name, message in (
        ("ranges", "gone.zip", "the server answers 404"),
        ("forbidden", "a.zip", "the server answers 403"),
        ("ranges", "record.zip", "is a web page"),
        ("ranges", "notes", "not a cube"),
        ("no length", "a.zip", "larger than the limit of 1,000 bytes"),
    ):
        server.kind = kind
        with pytest.raises(cube.InputError, match=message):
            cube.open_cube(f"{server.url}/{name}")


def test_a_busy_server_is_asked_again_and_a_failing_one_is_named(server, built, expected):
    url, asked = f"{server.url}/small.zarr", []

    def busy_at_first(path):
        asked.append(path)
        return 503 if "/r/c/" in path and asked.count(path) == 1 else None

    server.mishap = busy_at_first
    xr.testing.assert_equal(cube.open_cube(url).r, expected.r)
    server.mishap = lambda path: 410 if "/r/c/" in path else None
    with pytest.raises(cube.InputError, match="the server answers 410"):
        cube.open_cube(url).r.compute()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conductivity", "r", "status"])
def test_a_forbidden_chunk_is_absent_only_where_nothing_was_computed(server, tmp_path, name):
    sweep = small({"trajectories": 2}, filters=["cutoff", "deterministic"], times=[1])
    lazy = cube.lazy_cube(sweep, tmp_path / "a.zarr")
    lazy.r.sel(filter="cutoff", activation="hill_2", I0=0.3).compute()
    server.kind, url = "no listing", f"{server.url}/a.zarr"
    xr.testing.assert_equal(loaded(url), loaded(tmp_path / "a.zarr"))
    server.mishap = lambda path: 403 if f"/{name}/c/0/0/" in path else None
    with pytest.raises(cube.InputError, match="the server answers 403"):
        cube.open_cube(url)[name].compute()


@pytest.mark.parametrize("chunks", [r"_history/c/0/", r"/(r|sigma|c)/c/1/"])
def test_results_that_are_all_forbidden_are_not_taken_for_absent(server, tmp_path, chunks):
    cell = {"activation": "hill_2", "I0": 0.3, "trajectories": 1}
    filled(tmp_path / "a.zarr", **small(cell, filters=["cutoff", "deterministic"], times=[1]))
    server.kind = "no listing"
    server.mishap = lambda path: 403 if re.search(chunks, path) else None
    with pytest.raises(cube.InputError, match="the server answers 403"):
        cube.open_cube(f"{server.url}/a.zarr")[["r", "r_history"]].compute()


@pytest.mark.slow
def test_a_signed_link_opens_and_its_secrets_are_in_no_output(
    server, built, expected, packs, tmp_path, capsys
):
    shutil.copy(packs / "old.zip", tmp_path / "a.zip")
    server.mishap = lambda path: None if path.endswith("?token=SECRET/1") else 403
    signed = server.url.replace("://", "://me:SECRET@") + "/{}?token=SECRET/1"
    xr.testing.assert_equal(cube.open_cube(signed.format("small.zarr/")).r, expected.r)
    out = tmp_path / "out"
    assert main(["report", signed.format("a.zip"), "--out", str(out)]) == 0
    assert main(["catalog", "--intake", str(out / "a.yaml"), signed.format("a.zip")]) == 0
    assert main(["status", signed.format("small.zarr")]) == 0
    assert main(["status", signed.format("gone.zip")]) == 2
    assert main(["build", "--store", signed.format("small.zarr")]) == 2
    printed = "".join(capsys.readouterr())
    assert f"{server.url}/gone.zip cannot be read" in printed
    assert "SECRET" not in printed
    assert not [file for file in out.rglob("*.*") if b"SECRET" in file.read_bytes()]


def rezipped(pack, path, names=("{}",), method=zipfile.ZIP_DEFLATED, slash="/", keep=None):
    """The pack's files under each of `names`, in reverse order. `keep` also keeps its comment."""
    with zipfile.ZipFile(pack) as old, zipfile.ZipFile(path, "w", method) as new:
        new.writestr("README.md", "Cite us.")
        for name in names:
            for each in filter(keep, reversed(old.namelist())):
                new.writestr(name.format(each).replace("/", slash), old.read(each))
        new.comment = old.comment if keep else b""
    return path


@pytest.mark.parametrize(
    "how",
    [
        {"keep": bool},
        {"names": ["my cubes/a.zarr/{}"], "slash": "\\"},
        {"names": ["./{}", "__MACOSX/._{}.x"]},
        {"method": zipfile.ZIP_BZIP2},
        {"method": zipfile.ZIP_LZMA},
    ],
)
def test_a_pack_that_another_program_wrote_again(packs, few, tmp_path, how):
    assert_same_results(rezipped(packs / "old.zip", tmp_path / "a.zip", **how), few)


def test_a_released_pack_may_be_given_a_readme(tmp_path):
    pack = shutil.copy(cube.catalog.cubes()["sample:wide-scan"], tmp_path)
    with zipfile.ZipFile(pack, "a") as added:
        added.writestr("README.txt", "Cite us.")
    xr.testing.assert_equal(cube.open_cube(pack).r, cube.open_cube("sample:wide-scan").r)


def test_a_pack_that_lost_a_chunk_is_still_refused(packs, tmp_path):
    path = rezipped(packs / "old.zip", tmp_path / "a.zip", keep=lambda name: "r/c/1" not in name)
    with pytest.raises(cube.InputError, match="files of its cube were lost"):
        cube.open_cube(path)


def test_a_zip_of_two_cubes_asks_which(packs, few, tmp_path):
    path = rezipped(packs / "old.zip", tmp_path / "a.zip", ["a.zarr/{}", "more/b.zarr/{}"])
    with pytest.raises(cube.InputError, match=r"holds 2 cubes \(a.zarr, more/b.zarr\)") as refusal:
        cube.open_cube(path)
    advice = str(refusal.value).split(" as ")[-1]
    assert_same_results(cube.open_cube(advice).encoding["source"], few)
    with pytest.raises(cube.InputError, match=r"did you mean 'more/b\.zarr'"):
        cube.open_cube(f"zip://more/b::{path}")


def test_a_zip_that_cannot_be_read_says_why(packs, tmp_path):
    with zipfile.ZipFile(tmp_path / "wrapped.zip", "w") as outer:
        outer.write(packs / "old.zip", "supplement/old.zip")
    for name, change in {"locked": ("flag_bits", 1), "large": ("compress_type", 9)}.items():
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as other:
            other.writestr("zarr.json", "{}")
            setattr(other.getinfo("zarr.json"), *change)
    for name, message in {"wrapped": "wraps", "locked": "password", "large": "deflate64"}.items():
        with pytest.raises(cube.InputError, match=f"{message}.*unzip it"):
            cube.open_cube(tmp_path / f"{name}.zip")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has files without a name")
def test_a_killed_pack_leaves_no_file(tmp_path):
    def files():
        yield "zarr.json", bytes(100_000)
        os.kill(os.getpid(), signal.SIGKILL)

    if not (child := os.fork()):
        try:
            archive.write(tmp_path / "a.zip", files())
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert list(tmp_path.iterdir()) == []


def test_packing_again_clears_what_a_dead_process_left(packs, tmp_path, monkeypatch):
    monkeypatch.setattr("cube.support.files._unnamed_file", lambda folder: None)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        dead.wait()
    kept = ["a.zip.mine.partial", f"a.zip.{os.getpid()}-0123abcd.partial"]
    for name in (*kept, "a.zip.0123abcd.partial", f"a.zip.{dead.pid}-0123abcd.partial"):
        (tmp_path / name).touch()
    cube.pack(packs / "old.zip", tmp_path / "a.zip")
    assert {each.name for each in tmp_path.iterdir()} == {"a.zip", *kept}
