"""Where a store lives, a folder or an fsspec URL, and plain access to its files."""

import contextlib
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import google_crc32c
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from cube import catalog
from cube.errors import InputError, WorkError

SAMPLE = catalog.ROOT / "sample.zarr"


class DamagedChunk(WorkError):
    """A chunk whose checksum does not match."""


def intact(chunk: bytes) -> bool:
    """Whether a chunk ends with the CRC-32C of the rest, as Zarr's codec writes it."""
    return len(chunk) > 4 and google_crc32c.value(chunk[:-4]).to_bytes(4, "little") == chunk[-4:]


class _NamingStore(WrapperStore[Store]):
    """Zarr's own checksum error does not say which chunk it is about."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        if value is not None and "/c/" in key and not byte_range and not intact(value.to_bytes()):
            raise DamagedChunk(
                f"the chunk {key} of {self._store} is damaged; cube build --verify recomputes it"
            )
        return value


@dataclass(frozen=True)
class Location:
    """A URL, or an absolute path so that workers agree on it. Keys are paths below it."""

    url: str

    @classmethod
    def of(cls, store: str | os.PathLike[str]) -> "Location":
        """The name "sample" stands for the cube that ships with the package."""
        if store == "sample":
            return cls(str(SAMPLE))
        url = os.fspath(store).removeprefix("file://")
        if not url:
            raise InputError("the store's path is empty")
        if "://" not in url:
            return cls(os.path.abspath(os.path.expanduser(url)))
        try:
            fsspec.get_filesystem_class(url.partition("://")[0])
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}") from None
        return cls(url.rstrip("/"))

    def __str__(self) -> str:
        return self.url

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def _fs(self) -> Any:
        return fsspec.url_to_fs(self.url, use_listings_cache=False)[0]

    def zarr(self, read_only: bool) -> Store:
        if self.is_local:
            return _NamingStore(LocalStore(self.url, read_only=read_only))
        return _NamingStore(FsspecStore.from_url(self.url, read_only=read_only))

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(f"{self.url}/{key}"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        """Replace a file in one step: a reader sees the old or the new, never a part."""
        if not self.is_local:
            self._fs.pipe_file(f"{self.url}/{key}", data)
            return
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def create(self, key: str, data: bytes) -> None:
        """Write a new file. Of several callers one succeeds; the rest get FileExistsError."""
        if not self.is_local:
            self._fs.pipe_file(f"{self.url}/{key}", data, mode="create")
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
        for each in keys:
            with contextlib.suppress(FileNotFoundError):
                self._fs.rm_file(f"{self.url}/{each}")

    def check_writable(self) -> None:
        """Refuse a local path at which no store could be made or changed."""
        if self.is_local:
            path = Path(self.url)
            nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
            if not nearest.is_dir() or not os.access(nearest, os.W_OK):
                raise InputError(
                    f"{nearest} is no folder that can be written to; choose another store"
                )

    def is_file(self) -> bool:
        return bool(self._fs.isfile(self.url))

    def names(self, folder: str = "") -> list[str]:
        """What lies directly in a folder."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return os.listdir(Path(self.url, folder))
            found = self._fs.ls(f"{self.url}/{folder}", detail=False)
            return [name for path in found if (name := path.rpartition("/")[2])]
        return []

    def sizes(self, folder: str = "") -> dict[str, int]:
        """The bytes in each file below a folder, by key."""
        if not self.is_local:
            root = self._fs._strip_protocol(self.url)
            found = self._fs.find(f"{self.url}/{folder}", detail=True)
            return {path[len(root) + 1 :]: info["size"] for path, info in found.items()}
        sizes = {}
        for parent, _, names in os.walk(os.path.join(self.url, folder)):
            for path in (os.path.join(parent, name) for name in names):
                with contextlib.suppress(FileNotFoundError):  # A builder may be at work.
                    sizes[path[len(self.url) + 1 :].replace(os.sep, "/")] = os.path.getsize(path)
        return sizes
