"""What a path holds, as its root's zarr.json tells: a store, something else, or room for one."""

import atexit
import contextlib
import json
import math
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cube.analysis.metrics import KNOWN_MEASURES
from cube.support.errors import CubeError, InputError
from cube.sweep.plan.plan import DIMS
from cube.sweep.store import lease
from cube.sweep.store.files import limits
from cube.sweep.store.files.chunks import has_checksums
from cube.sweep.store.files.location import Location
from cube.sweep.store.files.unpacking import Encoding, check_codecs
from cube.sweep.store.schema import FORMAT_VERSION, STATES, arrays_in, with_arrays

#: In a root that was read from its second copy: the attributes of what had taken its place.
REPLACED = "replaced by"
#: Formats 1 to 3 have no second copy, and opening a store writes nothing. So the process that
#: opens one, and may go on to add a variable, keeps its root and the time at which it read that.
_only_roots: dict[str, tuple[bytes, float]] = {}


class NotAStore(InputError):
    """It may still be a cube that can be read: a copy or a slice that xarray saved."""


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's metadata. None where there is room for a cube: nothing, or half a skeleton."""
    try:
        raw = _root_or_its_copy(location)
        if raw is None and _is_vacant(location):
            return None
        raw = raw or _root_or_its_copy(location)  # A builder may have been quicker.
    except CubeError:
        raise
    except Exception as error:  # Each remote file system has errors of its own.
        raise InputError(f"{location} cannot be read: {error}") from None
    if raw is None and location.names(lease.FOLDER):
        raise InputError(
            f"{location} holds results, but has lost the zarr.json that tells what they are; "
            "restore that file, or delete the rest"
        )
    with naming_damage(location):
        document = limits.parse_metadata(b"{}" if raw is None else raw, f"{location}: zarr.json")
        attrs = document.get("attributes", {})
        if "layout" not in attrs or "format_version" not in attrs:
            what = "something that is not a cube"
            what = "a copy that xarray saved, which is only read" if "sweep" in attrs else what
            raise NotAStore(f"{location} holds {what}; choose another path")
        check_version(location, attrs)
        _check_claims(document, location)
    return dict(document)


def _root_or_its_copy(location: Location) -> bytes | None:
    """A power cut can empty the root, and xarray replaces its attributes to add a variable."""
    raw, document = location.read("zarr.json"), {}
    with contextlib.suppress(json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        parsed = limits.parse_metadata(raw or b"", f"{location}: zarr.json")
        if _is_as_we_wrote(parsed):
            if raw and location.is_local and parsed["attributes"]["format_version"] < 4:
                _only_roots[location.url] = raw, time.time()
            return raw
        document = parsed
    if (copy := location.read(limits.ROOTS[1]) or _give_back_root(location.url)) is None:
        return raw
    with naming_damage(location):
        recorded = limits.parse_metadata(copy, f"{location}: {limits.ROOTS[1]}")
        known, arrays = arrays_in(recorded), {}
        for name in sorted({*known, *arrays_in(document), *location.names()}):
            if "/" not in name and (text := location.read(f"{name}/zarr.json")):
                array = limits.parse_metadata(text, f"{location}: {name}/zarr.json")
                # The store's own arrays are those of the copy, even if it was about to grow.
                is_own = name in known and has_checksums(known[name])
                if array["node_type"] == "array" and not is_own:
                    arrays[name] = array
        recorded[REPLACED] = document.get("attributes", {})
        return with_arrays(json.dumps(recorded).encode(), arrays)


def _is_as_we_wrote(root: dict[str, Any]) -> bool:
    """What `open_zarr` read keeps its attributes when it is appended, but not its coordinates."""
    attrs = root["attributes"]
    if not ({"layout", "format_version"} <= attrs.keys() and arrays_in(root)):
        return False
    has_network = "u" in str(attrs.get("coordinates")).split()
    return has_network or "dimensions" in json.loads(attrs["layout"])


def _give_back_root(url: str) -> bytes | None:
    """Give an earlier format its copy once the root is lost, unless its results have changed."""
    root, read_at = _only_roots.get(url, (None, 0))
    if root is None or not Path(url, "zarr.json").exists():
        return None
    for name, array in arrays_in(json.loads(root)).items():
        # xarray writes labels again, but neither the metadata nor the results that it is not given.
        files = [Path(url, name, "zarr.json")]
        if len(array.get("shape", ())) > 1:
            files += Path(url, name).glob("c/**/*")
        if not all(file.exists() and file.stat().st_mtime <= read_at for file in files):
            return None
    Location(url).write(limits.ROOTS[1], root)
    return root


@atexit.register
def _give_back_lost_roots() -> None:
    for url in list(_only_roots):
        with contextlib.suppress(OSError, CubeError):
            _root_or_its_copy(Location(url))


def write_root(location: Location, root: bytes) -> None:
    """Make this the root, and its second copy."""
    for key in limits.ROOTS:
        if location.is_on_s3:
            # Each builder leaves a version of its own, so that no earlier one's write can follow.
            mark = f"{uuid.uuid4().int:b}".translate(str.maketrans("01", " \t"))
            location.write(key, root + mark.encode())
        elif location.read(key) != root:
            location.write(key, root)


def within_limits(files: Iterable[tuple[str, bytes]], out: object) -> Iterator[tuple[str, bytes]]:
    """A new pack's files. Cubes that are each within the limits may not be so together."""
    for key, data in files:
        if limits.is_metadata(key):
            document = limits.parse_metadata(data, f"{out}: {key}")
            if "layout" in document["attributes"]:
                _check_claims(document, out)
        yield key, data


def _check_claims(document: dict[str, Any], location: object) -> None:
    """Refuse a header or an array that is past the limits. Each member has a root of its own."""
    check_codecs(document, location)
    limits.check_attributes(document["attributes"], location)
    layout = json.loads(document["attributes"]["layout"])
    if "dimensions" in layout:
        limits.check(location, len(layout["dimensions"]), limits.DIMENSIONS, "dimensions of [vary]")
        count = math.prod(max(len(dimension["changes"]), 1) for dimension in layout["dimensions"])
        count = max(count, len(layout["stored"]))
        limits.check(location, count, limits.COMBINATIONS, "combinations of [vary]")
        return
    sizes = {dim: len(layout[dim]) for dim in ("filter", *DIMS[:3])}
    limits.check_sizes(sizes | {"trajectory": layout["trajectories"]}, location)
    claims = limits.Claims(location)
    for array in arrays_in(document).values():
        if dims := array.get("dimension_names"):
            encoding, sizes = Encoding.of(array), dict(zip(dims, array["shape"], strict=True))
            claims.add(sizes, encoding.shape, encoding.item_bytes, is_coordinate=len(dims) == 1)


def check_version(location: Location, attrs: dict[str, Any]) -> None:
    if attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{location} has format {attrs['format_version']}, and this version reads up to "
            f"{FORMAT_VERSION}; upgrade physarum-cube"
        )


@contextlib.contextmanager
def naming_damage(location: Location) -> Iterator[None]:
    try:
        yield
    except CubeError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{location}/zarr.json is damaged, or is not a cube's") from None


def _is_vacant(location: Location) -> bool:
    if location.is_file():
        return False
    if not (names := location.names()):
        return True
    if names == ["status"] and not location.sizes():
        return True
    return bool(location.names(lease.FOLDER)) and not holds_results(location)


def holds_results(location: Location) -> bool:
    """Whether chunks lie here that a new header would pass off as its own."""
    marks = [f"/{name}/c/" for name in (*STATES, *KNOWN_MEASURES, "status")]
    return any(mark in f"/{key}" for key in location.sizes() for mark in marks)
