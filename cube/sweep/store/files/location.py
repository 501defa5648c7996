"""Where a cube lives, and plain access to its files: a folder, a pack or a file, here or remote."""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.request import url2pathname

from cube import catalog
from cube.support.errors import InputError, unknown, without_secrets
from cube.support.files import replacing, retry_while_locked
from cube.sweep.store.files import archive, limits, remote, s3

#: fsspec's way to name a folder in a zip file.
_IN_ZIP = re.compile(r"zip(?:://(.*?))?::(.+)", re.DOTALL)


def _path_of(uri: str) -> str:
    """A file:// URI's path. One whose % signs are part of an existing name is taken as it is."""
    raw = uri.removeprefix("file://")
    raw = raw.removeprefix("localhost") if raw.startswith("localhost/") else raw
    return raw if os.path.exists(raw) else url2pathname(raw)


@dataclass(frozen=True)
class Location:
    """A URL, or an absolute path so that workers agree on it. Keys are paths below it."""

    url: str = field(repr=False)
    #: Called before anything is changed, and prevents that by raising.
    guard: Callable[[], None] | None = field(default=None, compare=False)

    @staticmethod
    def path_of(store: str | os.PathLike[str]) -> str:
        url = catalog.cube_path(store)
        url = _path_of(url) if url.startswith("file://") else url
        if match := _IN_ZIP.fullmatch(url):
            folder, file = (match[1] or "").strip("/"), Location.path_of(match[2])
            return f"zip://{folder}::{file}" if folder else file
        if not url:
            raise InputError("the store's path is empty")
        return remote.key_url(url) if "://" in url else os.path.abspath(os.path.expanduser(url))

    @classmethod
    def of(cls, store: str | os.PathLike[str]) -> "Location":
        url = cls.path_of(store)
        if match := _IN_ZIP.fullmatch(url):
            return PackLocation.in_archive(match[2], match[1])
        if "://" in url:
            return _remote_location(url)
        with contextlib.suppress(OSError), open(url, "rb") as file:
            if _is_zip(url, file.read(2)):
                return PackLocation.in_archive(url)
        return cls(url)

    def __str__(self) -> str:
        return without_secrets(self.url)

    def inside(self, folder: str) -> Self:
        return dataclasses.replace(self, url=remote.key_url(self.url, folder)) if folder else self

    def pinned(self) -> Self:
        """For a reader that must not go on in another cube. A folder's header tells that itself."""
        return self

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_on_s3(self) -> bool:
        return self.url.startswith(("s3://", "s3a://"))

    @property
    def _fs(self) -> Any:
        return remote.file_system(self.url)[0]

    def _ask_guard(self) -> None:
        if self.guard:
            self.guard()

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        """A file's contents, or None if it is not there. `limit` is the most bytes it may have."""
        try:
            if self.is_local:
                path, limit = Path(self.url, key), limit or limits.file_limit(key)
                limits.check(path, retry_while_locked(path.stat).st_size, limit, "bytes")
                return retry_while_locked(path.read_bytes)
            is_optional = limits.is_metadata(key) or key == limits.OWED
            return remote.read(remote.key_url(self.url, key), is_optional)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def stamp(self, key: str) -> object:
        """Something that changes when a file is written again."""
        with contextlib.suppress(OSError):
            return os.stat(Path(self.url, key)).st_mtime_ns if self.is_local else self.read(key)
        return None

    def write(self, key: str, data: bytes, blank: Callable[[], bytes] | None = None) -> None:
        """Replace a file in one step: a reader sees the old or the new, never a part.

        `blank` gives contents that mean the same as no file, and so can do no harm.
        """
        self._ask_guard()
        if limits.is_metadata(key):  # Or the store could not be opened again.
            limits.check_metadata(data, f"{self}: {key}")
        if self.is_local:
            # If this process stalls after the guard, a deleted store still takes the file along.
            path = Path(self.url, key)
            durable = key in (*limits.ROOTS, limits.OWED)
            with replacing(path, durable=durable, last_step=self._ask_guard) as file:
                file.write(data)
        elif self.is_on_s3:
            s3.replace(self._fs, f"{self.url}/{key}", data, self._ask_guard, blank)
        else:
            self._fs.pipe_file(f"{self.url}/{key}", data)

    def create(self, key: str, data: bytes) -> None:
        """Write a new file. Of several callers one succeeds; the rest get FileExistsError.

        `data` must be the caller's alone: if the reply is lost, it shows whose write arrived.
        """
        if not self.is_local:
            try:
                self._fs.pipe_file(f"{self.url}/{key}", data, mode="create")
            except Exception as error:
                if self.read(key) != data:
                    raise (FileExistsError(key) if s3.is_conflict(error) else error) from None
            return
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
        try:
            with file:
                file.write(data)
        except BaseException:
            path.unlink()
            raise

    def delete(self, key: str) -> None:
        """Remove a file, or a folder with all that is in it, if it is there."""
        keys = [key] if self._fs.isfile(f"{self.url}/{key}") else self.sizes(key)
        for url in (f"{self.url}/{file}" for file in keys):
            if self.is_on_s3:
                s3.remove(self._fs, url, self._ask_guard)
                continue
            self._ask_guard()
            with contextlib.suppress(FileNotFoundError):
                retry_while_locked(functools.partial(self._fs.rm_file, url))

    def check_writable(self) -> None:
        """Refuse a path at which no store could be made or changed."""
        if remote.is_web(self.url):
            raise InputError(f"{self} is on a web server, and is only read; choose another store")
        if self.is_local:
            path = Path(self.url)
            nearest = next(folder for folder in (path, *path.parents) if os.path.exists(folder))
            if not nearest.is_dir() or not os.access(nearest, os.W_OK):
                raise InputError(
                    f"{nearest} is no folder that can be written to; choose another store"
                )

    def size(self) -> int:
        return os.path.getsize(self.url) if self.is_file() else sum(self.sizes().values())

    def is_file(self) -> bool:
        return os.path.isfile(self.url)

    def names(self, folder: str = "") -> list[str]:
        """What lies directly in a folder. A web server does not tell."""
        if remote.is_web(self.url):
            return []
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return os.listdir(Path(self.url, folder))
            paths = self._fs.ls(f"{self.url}/{folder}", detail=False)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []

    def sizes(self, folder: str = "") -> dict[str, int]:
        """The bytes in each file below a folder, by key."""
        if remote.is_web(self.url):
            return {}
        if not self.is_local:
            root = self._fs._strip_protocol(self.url)
            files = self._fs.find(f"{self.url}/{folder}", detail=True)
            return {path[len(root) + 1 :]: info["size"] for path, info in files.items()}
        sizes = {}
        for parent, _, names in os.walk(os.path.join(self.url, folder)):
            for path in (os.path.join(parent, name) for name in names):
                with contextlib.suppress(FileNotFoundError):  # A builder may be at work.
                    sizes[path[len(self.url) + 1 :].replace(os.sep, "/")] = os.path.getsize(path)
        return sizes


@dataclass(frozen=True)
class RemoteFile(Location):
    """A single file at a URL that is no pack. It may be netCDF."""

    start: bytes = b""

    def read(self, key: str, limit: int | None = None) -> None:
        return None

    def size(self) -> int:
        with remote.naming_failure(self.url):
            fs, path = remote.file_system(self.url)
            return fs.size(path) or len(remote.contents(self.url))

    def is_file(self) -> bool:
        return True

    def names(self, folder: str = "") -> list[str]:
        return []

    def sizes(self, folder: str = "") -> dict[str, int]:
        return {}


@dataclass(frozen=True)
class PackLocation(Location):
    """A store inside a zip archive, which can only be read."""

    #: The archive's own path or URL, and the store's folder in it.
    file: str = field(default="", repr=False)
    prefix: str = ""
    #: The only version of the archive that may be read. None takes it as it is.
    version: str | None = None

    @classmethod
    def in_archive(cls, file: str, folder: str | None = None) -> Self:
        try:
            zip_file = archive.open_archive(file, anew=True)
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{file}: {error.strerror}") from None
        if not folder:
            return cls(file, file=file, prefix=zip_file.only_cube())
        if not {f"{folder}/zarr.json", f"{folder}/.zgroup"} & zip_file.entries.keys():
            known = [name.rstrip("/") for name in zip_file.cubes() if name]
            raise InputError(f"{file}: {unknown('cube', folder, known)}")
        return cls(f"zip://{folder}::{file}", file=file, prefix=f"{folder}/")

    def inside(self, folder: str) -> Self:
        return dataclasses.replace(self, prefix=f"{self.prefix}{folder}/") if folder else self

    def pinned(self) -> Self:
        return dataclasses.replace(
            self, version=self.version or archive.open_archive(self.file).version
        )

    def check_unchanged(self) -> None:
        """Raise if the archive is known to have been replaced. Reading any name finds that out."""
        self.read("")

    def stamp(self, key: str) -> None:
        return None

    def _ask_guard(self) -> None:
        raise InputError(f"{self} is a pack, which is only read; unzip it to build on it")

    check_writable = _ask_guard

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        limit = limit or limits.file_limit(key)
        try:
            return archive.read(self.file, self.prefix + key, limit, self.version)
        except FileNotFoundError:
            raise InputError(f"{self} was deleted since it was opened") from None

    def size(self) -> int:
        return os.path.getsize(self.url) if self.is_local else sum(self.sizes().values())

    def is_file(self) -> bool:
        return False

    def names(self, folder: str = "") -> list[str]:
        start = len(folder) + 1 if folder else 0
        return sorted({key[start:].partition("/")[0] for key in self.sizes(folder)})

    def sizes(self, folder: str = "") -> dict[str, int]:
        below = self.inside(folder).prefix
        return {
            name.removeprefix(self.prefix): entry.compress_size
            for name, entry in archive.open_archive(self.file).entries.items()
            if name.startswith(below)
        }


def _is_zip(url: str, start: bytes) -> bool:
    """One whose start is damaged still has its name."""
    return start.startswith(b"PK") or url.lower().endswith(".zip")


def _remote_location(url: str) -> Location:
    """What is there decides, since a download link's name says little."""
    try:
        remote.file_system(url)
    except Exception as error:  # An unknown protocol, or one whose package is missing.
        raise InputError(f"{url}: {error}") from None
    folder = Location(remote.without_cache(url))
    try:
        start = remote.first_bytes(url)
    except remote.Refused:
        if _is_served_folder(folder):
            return folder
        raise
    if start is None:
        return folder
    if not start.startswith((b"PK", *remote.NETCDF_STARTS)) and _is_served_folder(folder):
        return folder
    if re.search(rb"<(!doctype )?html", start, re.IGNORECASE):
        raise InputError(f"{url} is a web page; give the address that downloads the file itself")
    return PackLocation.in_archive(url) if _is_zip(url, start) else RemoteFile(url, start=start)


def _is_served_folder(folder: Location) -> bool:
    """A web server answers for a folder with a page or with an error, but gives the files in it."""
    for name in (*limits.ROOTS, ".zgroup") if remote.is_web(folder.url) else ():
        with contextlib.suppress(remote.Refused):
            start = remote.first_bytes(remote.key_url(folder.url, name)) or b""
            if start.lstrip().startswith(b"{"):
                return True
    return False
