"""Find the named sweeps, networks and cubes that ship with the package."""

import os
from pathlib import Path
from typing import Literal

from cube.support.errors import InputError, unknown

Kind = Literal["sweep", "network"]

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds the catalogs inside the package; a checkout holds them beside it.
ROOT = _PACKAGE / "catalogs" if (_PACKAGE / "catalogs").is_dir() else _PACKAGE.parent / "catalogs"
#: The replication study's main cube. Its companions, the study's smaller cubes, lie beside it.
SAMPLE = ROOT / "sample.zip"
#: The noiseless runs of the sample and of its wide scan, which make its front at equal cost.
SAMPLE_FRONT = ROOT / "sample-front.csv"


def entries(kind: Kind) -> dict[str, Path]:
    """The catalog's files of one kind, by name."""
    return {path.stem: path for path in sorted((ROOT / f"{kind}s").glob("*.toml"))}


def describe(path: Path) -> str:
    """A catalog file's one-line description: its opening comment."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def locate(kind: Kind, name: str | os.PathLike[str], relative_to: Path = Path()) -> Path:
    """The file behind a catalog name or a path. A catalog name wins over a file of that name."""
    known = entries(kind)
    if isinstance(name, str) and (path := known.get(name)):
        return path
    path = relative_to / os.path.expanduser(name)
    if os.path.isfile(path):
        return path
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder, not a {kind} file")
    if path.suffix or len(Path(name).parts) > 1:
        raise InputError(f"{path}: there is no such {kind} file")
    raise InputError(unknown(kind, os.fspath(name), known))


def companion_path(sample: Path, name: str) -> Path:
    """Where the cube that is opened as "sample:NAME" lies beside the sample."""
    return sample.with_name(f"{sample.stem}-{name}.zip")


def cubes() -> dict[str, Path]:
    """The shipped cubes by name: "sample", and "sample:NAME" for each of its companions."""
    paths = sorted(SAMPLE.parent.glob(companion_path(SAMPLE, "*").name))
    names = [path.stem.removeprefix(f"{SAMPLE.stem}-") for path in paths]
    return {"sample": SAMPLE} | {f"sample:{n}": p for n, p in zip(names, paths, strict=True)}


def fronts() -> dict[str, Path]:
    """The tables of further noiseless runs, by the name of the sweep whose fronts they extend."""
    return {SAMPLE.stem: SAMPLE_FRONT}


def cube_path(store: str | os.PathLike[str]) -> str:
    """The file behind a shipped cube's name. Any other path or URL is returned as it is."""
    if isinstance(store, str) and store.partition(":")[0] == "sample":
        store = cubes().get(store, store)
    return os.fspath(store)


def companions(store: str | os.PathLike[str]) -> dict[str, Path]:
    """The cubes that the sample, given by name or path, stands for too. Others have none."""
    if os.path.abspath(os.path.expanduser(cube_path(store))) != str(SAMPLE):
        return {}
    return {name: path for name, path in cubes().items() if path != SAMPLE}
