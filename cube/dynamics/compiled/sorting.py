"""Batcher's odd-even merge sort: comparisons fixed in advance, so that they vectorise."""

from collections.abc import Iterator


def comparators(count: int) -> list[tuple[int, int]]:
    """Pairs (i, j), i < j. Putting each pair in order, in turn, sorts `count` values."""
    size = 1 << (count - 1).bit_length()
    # The values that would pad `count` to a power of two are infinite, and never move.
    return [(i, j) for i, j in _sort(range(size)) if j < count]


def _sort(wires: range) -> Iterator[tuple[int, int]]:
    if len(wires) > 1:
        half = len(wires) // 2
        yield from _sort(wires[:half])
        yield from _sort(wires[half:])
        yield from _merge(wires)


def _merge(wires: range) -> Iterator[tuple[int, int]]:
    if len(wires) == 2:
        yield wires[0], wires[1]
    else:
        yield from _merge(wires[::2])
        yield from _merge(wires[1::2])
        yield from zip(wires[1:-1:2], wires[2::2], strict=True)
