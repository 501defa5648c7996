"""Cubes as one sorted, read-only file, to pass on."""

import dataclasses
import itertools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import MemoryStore

from cube.analysis.histories import history_of
from cube.analysis.members import dimensions
from cube.analysis.metrics import KNOWN_MEASURES
from cube.dynamics.labels import DONE
from cube.support.errors import InputError, notices
from cube.sweep.packs.merging import Merged, Part, parts_in, refuse_unvaried_differences
from cube.sweep.plan.plan import Counts, joint_labels, labels_of
from cube.sweep.plan.vary import Dimension, join_dimensions, varied_keys
from cube.sweep.store.added import encode_variables
from cube.sweep.store.files import archive
from cube.sweep.store.files.chunks import open_array
from cube.sweep.store.files.limits import ROOTS
from cube.sweep.store.files.location import Location
from cube.sweep.store.members import MemberIndex, Position, group_name
from cube.sweep.store.reading import on_dask, open_cube, read_cube
from cube.sweep.store.root import within_limits
from cube.sweep.store.schema import CHUNK, HISTORY_BLOCK, STATES, arrays_in, skeleton, with_arrays
from cube.sweep.store.store import Block, blocks_of

#: About so many networks stay in a thin pack.
THIN_NETWORKS = 400

StorePath = str | os.PathLike[str]
Files = Iterator[tuple[str, bytes]]


def pack(
    stores: StorePath | Sequence[StorePath],
    out: StorePath,
    thin: bool = False,
    *,
    networks: int | None = None,
    name: str | None = None,
    note: str | None = None,
) -> xr.Dataset:
    """Merge cubes of the same physics into one zip file with sorted axes, and open it.

    Parameters
    ----------
    stores
        The paths of stores, packs, or cubes that xarray saved.
    out
        The file to write, whose name ends in .zip.
    thin
        Whether to keep all measures, but only about 400 networks.
    networks
        Another number of networks to keep. It implies `thin`.
    name, note
        These replace the sweep's own.
    """
    if networks is not None and not (isinstance(networks, Integral) and networks >= 0):
        raise InputError(f"networks must be a whole number from 0 on, not {networks!r}")
    thin = thin or networks is not None
    given = [stores] if isinstance(stores, str | os.PathLike) else list(stores)
    if not given or not all(isinstance(store, str | os.PathLike) for store in given):
        raise InputError("pack takes the paths of one or more cubes")
    locations = list(dict.fromkeys(map(Location.of, given)))
    path = _checked_target(out, locations)
    cubes = list(map(read_cube, locations))
    index, members = _merge(locations, cubes)
    texts = {key: text for key, text in (("name", name), ("note", note)) if text is not None}
    for member in members.values():
        settings, thinned = (
            member.header.settings.model_copy(update=texts),
            thin or member.header.thinned,
        )
        member.header = dataclasses.replace(member.header, settings=settings, thinned=thinned)
    maps = sum(len(member.activations_with_results()) for member in members.values())
    quota = _quota_of(networks, maps) if thin else None
    files = _files(index, members, quota, _added_files(cubes, index, members))
    archive.write(path, within_limits(files, path))
    if conflicts := sum(member.conflicts for member in members.values()):
        notices.warning(
            f"the cubes disagree on the measures of {conflicts:,} trajectories, and the pack has "
            "those of the first; cube build --verify --deep tests a store"
        )
    return open_cube(path)


def _checked_target(out: StorePath, sources: list[Location]) -> Path:
    if "://" in (url := Location.path_of(out)):
        raise InputError(f"{out}: a pack is written to a local file; copy it from there")
    path = Path(url)
    if path.suffix.lower() != ".zip" or path.is_dir():
        raise InputError(f"{out}: a pack is a file whose name ends in .zip")
    for source in sources:
        if source.is_local and path.resolve().is_relative_to(Path(source.url).resolve()):
            raise InputError(f"{out} would overwrite or lie inside {source}; choose another name")
    if path.exists() and not archive.is_ours(path):
        raise InputError(f"{out} exists and is no pack; remove it, or choose another name")
    return path


def _merge(
    locations: list[Location], cubes: list[xr.Dataset]
) -> tuple[MemberIndex, dict[Position, Merged]]:
    varied: dict[str, Dimension] = {}
    parts = []
    for k, location in enumerate(locations):
        its_dimensions = tuple(map(Dimension.from_json, dimensions(cubes[k])))
        if k and varied_keys(its_dimensions) != (first := varied_keys(tuple(varied.values()))):
            raise InputError(
                f"{location} varies {varied_keys(its_dimensions)}, and {locations[0]} {first}"
            )
        varied |= {
            dimension.name: join_dimensions(varied.get(dimension.name, dimension), dimension)
            for dimension in its_dimensions
        }
        for part in parts_in(location):
            if not its_dimensions:  # One member, taken out of its store, is an ordinary cube.
                part.ds.attrs.pop("member", None)
            parts.append(part)
    for name, dimension in varied.items():
        used = {part.header.member[name] for part in parts}
        order = [label for label in labels_of(dimension.changes).tolist() if label in used]
        varied[name] = dataclasses.replace(
            dimension, changes={label: dimension.changes[label] for label in order}
        )
    index = MemberIndex(tuple(varied.values()))
    groups: dict[Position, list[Part]] = {}
    for part in parts:
        groups.setdefault(index.position(part.header.member), []).append(part)
    positions = tuple(sorted(groups))
    members = {position: Merged.of(groups[position]) for position in positions}
    refuse_unvaried_differences(index.dimensions, list(members.values()))
    return MemberIndex(index.dimensions, positions, positions), members


def _added_files(
    cubes: list[xr.Dataset], index: MemberIndex, members: Mapping[Position, Merged]
) -> dict[str, bytes]:
    """The user's own variables, on the pack's axes. The first cube that has a value gives it."""
    labels = {dimension.name: labels_of(dimension.changes) for dimension in index.dimensions}
    labels |= joint_labels([merged.header.axes for merged in members.values()])
    known = {*STATES, "status", *KNOWN_MEASURES, *map(history_of, KNOWN_MEASURES)}
    joint: dict[Any, xr.DataArray] = {}
    for ds in cubes:
        for name in [name for name in ds.data_vars if name not in known]:
            array = on_dask(ds[[name]].reset_coords(drop=True))[name]
            array = array.reindex({dim: labels[dim] for dim in labels if dim in array.dims})
            if name in joint and set(joint[name].dims) != set(array.dims):
                raise InputError(f"the cubes' variables {name!r} have different dimensions")
            joint[name] = joint[name].combine_first(array) if name in joint else array
    if not joint:
        return {}
    added = xr.Dataset(joint)
    # Without [vary], the variables lie beside the cube's own labels.
    return encode_variables(added if index.dimensions else added.drop_vars(labels, errors="ignore"))


def _files(
    index: MemberIndex,
    members: Mapping[Position, Merged],
    quota: int | None,
    added: Mapping[str, bytes],
) -> Files:
    arrays = {
        key.removesuffix("/zarr.json"): json.loads(data)
        for key, data in added.items()
        if key.endswith("/zarr.json")
    }
    yield from added.items()
    roots = {}
    for position, merged in members.items():
        files = skeleton(merged.header, merged.network)
        prefix = f"{group_name(position)}/" if position else ""
        for key, data in _chunks(merged, files["zarr.json"], quota):
            yield prefix + key, data
        roots[position] = files.pop("zarr.json")
        yield from ((prefix + key, data) for key, data in files.items())
        if position:
            yield f"{prefix}zarr.json", roots[position]
    root = index.root(roots) if index.dimensions else roots[()]
    for key in ROOTS:
        yield key, with_arrays(root, arrays) if arrays else root


def _in_rows(block: Block) -> Iterator[Block]:
    """A block, cut along I0 as the chunks of a history are."""
    a, i, j, t = block
    for first in range(i.start, i.stop, HISTORY_BLOCK[1]):
        yield a, slice(first, min(first + HISTORY_BLOCK[1], i.stop)), j, t


def _chunks(merged: Merged, root: bytes, quota: int | None) -> Files:
    """The results, a chunk at a time, so that a cube of any size takes little memory."""
    held: dict[str, Any] = {}
    arrays = {
        name: open_array(MemoryStore(held), name, array)
        for name, array in arrays_in(json.loads(root)).items()
    }

    def chunks_of(name: str, index: Any, values: Any) -> Files:
        arrays[name][index] = values
        for key in sorted(held):
            yield key, held.pop(key).to_bytes()

    axes = merged.header.axes
    histories = list(map(history_of, merged.header.measures)) if axes.stored_time else []
    planned, done = np.zeros((2, *axes.shape[:3]), np.int32)
    for block in blocks_of(axes):
        if (status := merged.status(block)).any():
            yield from chunks_of("status", block, status)
            for name in merged.header.measures:
                yield from chunks_of(name, (slice(None), *block), merged.measure(name, block))
            for name, rows in itertools.product(histories, _in_rows(block)):
                yield from chunks_of(name, (slice(None), *rows), merged.measure(name, rows))
        planned[block[:3]] += np.count_nonzero(status, axis=-1)
        numbers = np.arange(block[3].start, block[3].stop) + 1
        done[block[:3]] = np.maximum(done[block[:3]], ((status == DONE) * numbers).max(axis=-1))

    for a in range(len(axes.activation)):
        if quota is not None:
            spans = [(i, j, 0, 1) for i, j in _preferred_cells(planned[a]) if done[a, i, j]]
        else:
            cells = np.argwhere(done[a]).tolist()
            spans = [(i, j, t, t + CHUNK) for i, j in cells for t in range(0, done[a, i, j], CHUNK)]
        blocks: list[Block] = [np.s_[a : a + 1, i : i + 1, j : j + 1, s:e] for i, j, s, e in spans]
        read = ((block, merged.states(STATES[0], block)) for block in blocks)
        stored = ((block, D) for block, D in read if not np.isnan(D[..., 0]).all())
        for block, D in itertools.islice(stored, quota):
            yield from chunks_of(STATES[0], block, D)
            if STATES[1] in arrays:
                yield from chunks_of(STATES[1], block, merged.states(STATES[1], block))


def _quota_of(networks: int | None, maps: int) -> int:
    """The share of each of `maps`. Unless none is wanted, a run and its baseline stay."""
    if networks == 0:
        return 0
    return max(2, (networks or THIN_NETWORKS) // max(maps, 1))


def _preferred_cells(planned: Counts) -> Iterator[tuple[int, int]]:
    """The (I0, alpha) positions of one activation, by how much their trajectory 0 is wanted.

    The α with the most trajectories comes first, and each noisy cell after its baseline. The order
    follows the plan alone, so thin packs of a sweep's parts merge into the thin pack of the whole.
    """
    rows = 1 + np.argsort(-planned[:, 1:].sum(axis=0), kind="stable")
    noisy = ((i, j) for j in rows.tolist() for i in np.flatnonzero(planned[:, j]).tolist())
    cells = [cell for i, j in noisy for cell in ((i, 0), (i, j))]
    yield from dict.fromkeys([*cells, *((i, 0) for i in np.flatnonzero(planned[:, 0]).tolist())])
