"""A pack as a file: a zip archive of a store's files."""

import contextlib
import functools
import hashlib
import os
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import fsspec

from cube.errors import InputError, WorkError

_SEAL = b"physarum-cube "


def _seal(names: Iterable[str]) -> bytes:
    """Zip checks each file, but not their list. A chunk with a damaged name would read as NaN."""
    return _SEAL + hashlib.sha256("\n".join(names).encode()).hexdigest().encode()


def is_archive(url: str) -> bool:
    if "://" in url:
        return url.lower().endswith(".zip") and fsspec.url_to_fs(url)[0].isfile(url)
    with contextlib.suppress(OSError), open(url, "rb") as file:
        return url.lower().endswith(".zip") or file.read(2) == b"PK"
    return False


def is_ours(path: Path) -> bool:
    """Whether a file is a pack, or what is left of one, and so may be replaced."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment.startswith(_SEAL)
    except (OSError, zipfile.BadZipFile):
        with contextlib.suppress(OSError), path.open("rb") as file:
            return b"zarr.json" in file.read(200) or not path.stat().st_size
    return False


@contextlib.contextmanager
def _naming_damage(url: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # Which one depends on the byte that is wrong.
        raise InputError(
            f"{url} is a pack that is cut short or damaged ({error}); copy or make it again"
        ) from None


def opened(url: str) -> zipfile.ZipFile:
    """Kept open until the file changes, since its list of files can be long."""
    if "://" in url:
        return _opened(url, os.getpid())
    stat = os.stat(url)
    return _opened(url, os.getpid(), stat.st_ino, stat.st_mtime_ns, stat.st_size)


@functools.lru_cache(maxsize=16)
def _opened(url: str, *_: int) -> zipfile.ZipFile:
    with _naming_damage(url):
        archive = zipfile.ZipFile(fsspec.open(url).open() if "://" in url else url)
        comment = archive.comment
        if (
            comment
            and _SEAL.startswith(comment[: len(_SEAL)])
            and comment != _seal(archive.namelist())
        ):
            raise ValueError("its list of files is not the one that was written")
    return archive


def read(url: str, name: str) -> bytes | None:
    try:
        archive = opened(url)
        entry = archive.getinfo(name)
    except (KeyError, FileNotFoundError):
        return None
    with _naming_damage(url):
        return archive.read(entry)


def write(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write the whole archive, or leave things as they were. The same files give the same bytes."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(partial, "w") as archive:
            for name, data in files:
                # Chunks are compressed already.
                method = zipfile.ZIP_DEFLATED if name.endswith(".json") else zipfile.ZIP_STORED
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, data, method)
            archive.comment = _seal(archive.namelist())
        _opened.cache_clear()  # Windows replaces no file that is open.
        partial.replace(path)
    except OSError as error:
        raise WorkError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
