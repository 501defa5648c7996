"""What a path holds, as its root's zarr.json tells: a store, something else, or room for one."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

from cube.analysis.metrics import LONG_NAMES
from cube.errors import CubeError, InputError
from cube.sweep.store import lease
from cube.sweep.store.location import Location
from cube.sweep.store.schema import FORMAT_VERSION, STATES


class NotAStore(InputError):
    """It may still be a cube that can be read: a copy or a slice that xarray saved."""


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's metadata. None where there is room for a cube: nothing, or half a skeleton."""
    try:
        raw = location.read("zarr.json")
        if raw is None and _is_vacant(location):
            return None
        raw = raw or location.read("zarr.json")  # A builder may have been quicker.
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
        document = json.loads(b"{}" if raw is None else raw)
        attrs = document.get("attributes", {})
        if "layout" not in attrs or "format_version" not in attrs:
            what = "something that is not a cube"
            what = "a copy that xarray saved, which is only read" if "sweep" in attrs else what
            raise NotAStore(f"{location} holds {what}; choose another path")
        check_version(location, attrs)
    return dict(document)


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
    marks = [f"/{name}/c/" for name in (*STATES, *LONG_NAMES, "status")]
    return any(mark in f"/{key}" for key in location.sizes() for mark in marks)
