"""Zarr's access to a Location, so that chunks get its guard and its patience too."""

import asyncio
import functools
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import google_crc32c
import zarr
from zarr.abc.store import Store
from zarr.storage import MemoryStore, StorePath

from cube.support.errors import CubeError, WorkError
from cube.sweep.store.files import limits
from cube.sweep.store.files.location import Location, PackLocation
from cube.sweep.store.files.remote import Forbidden
from cube.sweep.store.files.unpacking import Encoding, check_codecs

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


class DamagedChunk(WorkError):
    """A chunk whose checksum does not match."""


def intact(chunk: bytes) -> bool:
    """Whether a chunk ends with the CRC-32C of the rest, as Zarr's codec writes it."""
    return len(chunk) > 4 and google_crc32c.value(chunk[:-4]).to_bytes(4, "little") == chunk[-4:]


def has_checksums(metadata: Mapping[str, Any]) -> bool:
    return any(codec["name"] == "crc32c" for codec in metadata.get("codecs", [])[-1:])


def open_array(store: Store, name: str, metadata: Mapping[str, Any]) -> Any:
    """A result, less the option that only other programs write it with.

    Blosc and Zstandard read a chunk by its own header, so that header can tell who wrote it.
    """
    ours = {"blosc": {"shuffle": "shuffle"}, "zstd": {"checksum": False}}
    codecs = [
        codec | {"configuration": codec["configuration"] | ours[codec["name"]]}
        if codec["name"] in ours
        else codec
        for codec in metadata["codecs"]
    ]
    return zarr.Array.from_dict(StorePath(store, name), {**metadata, "codecs": codecs})


def is_foreign(chunk: bytes) -> bool:
    """Whether a chunk has Zstandard's own checksum, or Blosc's shuffled bits."""
    flags = chunk[4:5] if chunk.startswith(_ZSTANDARD) else chunk[2:3]
    return bool(int.from_bytes(flags) & 0b100)


def read_checked(location: Location, key: str, metadata: Mapping[str, Any]) -> bytes | None:
    """A chunk of the array with this metadata, which is whole and unpacks to no more than it may.

    Zarr's own checksum error does not say which chunk it is about.
    """
    encoding, source = Encoding.of(metadata), f"the chunk {key} of {location}"
    if (data := location.read(key, encoding.limit)) is None:
        return None
    try:
        if not has_checksums(metadata) or intact(data):
            encoding.check(data, source)
            return data
    except CubeError:
        raise
    except Exception:  # Each codec has errors of its own.
        pass
    packed = isinstance(location, PackLocation)
    remedy = "pack it again" if packed else "cube build --verify recomputes it"
    raise DamagedChunk(f"{source} is damaged; {remedy}")


def blank_chunk(metadata: Mapping[str, Any]) -> bytes:
    """A chunk that reads as if it were not there."""
    files: dict[str, Any] = {}
    one_chunk = {**metadata, "shape": Encoding.of(metadata).shape}
    array = zarr.Array.from_dict(StorePath(MemoryStore(files)), one_chunk)
    array.with_config({"write_empty_chunks": True})[...] = array.fill_value
    return bytes(files.popitem()[1].to_bytes())


class ChunkStore(Store):
    """`arrays` has the Zarr metadata of each array whose chunks may be read.

    A chunk that a server forbids counts as not there only if `is_absent` confirms that. A `root`
    takes the place of the group's own zarr.json. `check` may refuse a chunk that was read.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(
        self,
        location: Location,
        arrays: Mapping[str, Any],
        *,
        read_only: bool = True,
        root: bytes | None = None,
        is_absent: Callable[[str], bool] = lambda key: False,
        check: Callable[[bytes], None] = lambda chunk: None,
    ) -> None:
        super().__init__(read_only=read_only)
        self.location, self._arrays, self._is_absent = location, arrays, is_absent
        self._root, self._check = root, check

    def _read(self, key: str) -> bytes | None:
        if self._root and key == "zarr.json":
            return self._root
        if limits.is_metadata(key):
            if (data := self.location.read(key)) is not None:
                source = f"{self.location}: {key}"
                document = limits.parse_metadata(data, source)
                check_codecs({key: document}, source)
            return data
        if data := read_checked(self.location, key, self._arrays[key.partition("/")[0]]):
            self._check(data)
        return data

    async def _read_unless_absent(self, key: str) -> bytes | None:
        try:
            return await asyncio.to_thread(self._read, key)
        except Forbidden:
            # It reads other arrays, so it must leave Zarr's own threads free.
            with ThreadPoolExecutor(1) as thread:
                if await asyncio.wrap_future(thread.submit(self._is_absent, key)):
                    return None
            raise

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChunkStore) and other.location == self.location

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await self._read_unless_absent(key)
        if data is None:
            return None
        if hasattr(byte_range, "suffix"):
            data = data[max(0, len(data) - byte_range.suffix) :]
        elif hasattr(byte_range, "offset"):
            data = data[byte_range.offset :]
        elif byte_range:
            data = data[byte_range.start : byte_range.end]
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.location.read, key) is not None

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        blank = functools.partial(blank_chunk, self._arrays[key.partition("/")[0]])
        await asyncio.to_thread(self.location.write, key, value.to_bytes(), blank)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(self.location.delete, key)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.location.names, prefix.rstrip("/")):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(self.location.sizes, prefix.rstrip("/")):
            yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
