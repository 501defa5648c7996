"""Read origin–destination matrices: a row for each source and a column for each sink."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cube.errors import InputError, notices
from cube.network import limits
from cube.network.readers.cells import fill, tidy
from cube.network.readers.numbers import is_blank, is_number
from cube.network.readers.rows import SPACES, Row, is_comment, split
from cube.network.spec import Source
from cube.network.table import TOTAL, Table, notify

#: A header is looked for among this many rows.
_MOST_TITLES = 10


def find_labelled(samples: Mapping[str, list[Row]]) -> tuple[str, int] | None:
    """The delimiter and the header's line of a matrix whose rows and columns share their labels."""
    for delimiter, sample in samples.items():
        rows = [row for row in sample if not is_comment(row[1], delimiter)]
        for index, (line, header) in enumerate(rows[:_MOST_TITLES]):
            below = [cells for _, cells in rows[index + 1 :]]
            if len(below) > 1 and _heads_a_matrix(_with_corner(header, below), below):
                return delimiter, line
    return None


def _heads_a_matrix(header: list[str], below: list[list[str]]) -> bool:
    labels = {tidy(cell) for cell in header[1:]}
    if len(labels) < 2 or is_number(header[0]):
        return False
    # `a,1,2` may as well be the first demand of a list.
    if header[0] and len(header) == 3 and is_number(header[2]):
        return False
    names = {tidy(cells[0]) for cells in below if not _is_margin(cells[0])}
    shared = len(names & labels)
    filled = [cells for cells in below if len(cells) > 1]
    is_distinct = len({cells[0] for cells in below}) >= 0.8 * len(below)
    return shared >= max(2, 0.7 * len(names)) and is_distinct and is_numeric(filled, start=1)


def is_numeric(rows: Sequence[Sequence[str]], start: int = 0) -> bool:
    """Whether nearly all cells from column `start` on are numbers. A stray word is named later."""
    cells = [cell for row in rows for cell in row[start:] if not is_blank(cell)]
    return bool(cells) and sum(map(is_number, cells)) >= 0.8 * len(cells)


def _with_corner(header: list[str], below: Sequence[Sequence[str]]) -> list[str]:
    """R, and any table that is spaced out, leaves the corner's cell away."""
    return ["", *header] if header[0] and max(map(len, below)) == len(header) + 1 else header


def _is_margin(label: str) -> bool:
    return bool(TOTAL.fullmatch(label) or re.fullmatch("all|entries|exits", label, re.IGNORECASE))


def read_matrix(
    source: str, text: str, delimiter: str, header_line: int | None, options: Source
) -> Table:
    """The demands in a matrix. With no `header_line`, it has labels if its corner is no number."""
    if delimiter != SPACES:
        limits.check(source, text.count(delimiter), limits.DEMANDS, "cells")
    rows = [row for row in split(source, text, delimiter) if not is_comment(row[1], delimiter)]
    if header_line is not None:
        above = sum(line < header_line for line, _ in rows)
        notify(source, above, f"rows skipped above the header in row {header_line}")
        rows = rows[above:]
    if len(rows) < 2:
        raise InputError(f"{source}: a matrix needs at least two rows")
    return from_rows(source, rows, header_line is not None, options, delimiter)


def from_rows(
    source: str, rows: list[Row], is_labelled: bool, options: Source, delimiter: str = ""
) -> Table:
    """The demands in rows of cells. An empty cell is no demand."""
    lines, body = [line for line, _ in rows], [cells for _, cells in rows]
    header = _with_corner(body[0], body[1:])
    side = [cells[0] for cells in body[1:]]
    is_labelled |= not is_number(header[0]) and all(side) and header[0] != "-"
    if not is_labelled and options.numbered_from is None and _may_be_labels(header[1:], side):
        raise InputError(
            f"{source}: the first row and column are the same, so they may be labels; if they are, "
            "empty the corner, and if not, give numbered_from = 0 or 1"
        )
    if is_labelled:
        lines, sinks, sources = lines[1:], header[1:], [cells[0] for cells in body[1:]]
        body = [cells[1:] for cells in body[1:]]
    else:
        sources = sinks = [str((options.numbered_from or 0) + row) for row in range(len(body))]
        if (width := max(map(len, body))) != len(body):
            raise InputError(
                f"{source}: a matrix without labels is square, but this has {len(body):,} rows "
                f"and {width:,} columns"
            )
    limits.check(source, len(sources) * len(sinks), limits.DEMANDS, "demands")
    for line, cells in zip(lines, body, strict=True):
        if len(cells) > len(sinks):
            raise InputError(f"{source}, row {line}: more cells than the {len(sinks):,} labels")
    cells = [cell for row in body for cell in (*row, *[""] * (len(sinks) - len(row)))]
    empty = Table(source, np.repeat(lines, len(sinks)).tolist(), {}, is_matrix=True)
    table = fill(empty, {"weight": cells}, options.decimal, delimiter)
    weight = table.columns["weight"]
    ends = [np.array([tidy(label) for label in labels], object) for labels in (sources, sinks)]
    kept = np.outer(*_without_margins(source, ends[0], ends[1], np.nan_to_num(weight))).ravel()
    kept &= ~np.isnan(weight)
    columns = {"source": ends[0].repeat(len(sinks)), "sink": np.tile(ends[1], len(sources))}
    return replace(
        table,
        rows=np.asarray(table.rows)[kept].tolist(),
        columns={role: values[kept] for role, values in (columns | {"weight": weight}).items()},
        unlabelled=0 if is_labelled or options.numbered_from is not None else len(sources),
    )


def _may_be_labels(top: list[str], side: list[str]) -> bool:
    """Whether the first row and column both count upwards. A symmetric matrix's rarely do."""
    counts = all(cell.isdecimal() for cell in top) and (np.diff(np.array(top, float)) == 1).all()
    return len(top) > 2 and top == side and bool(counts)


def _without_margins(
    source: str, sources: np.ndarray, sinks: np.ndarray, weight: np.ndarray
) -> list[np.ndarray]:
    """Which rows and columns to keep: all but a last one that is called a total, and is one."""
    matrix, kept = weight.reshape(len(sources), len(sinks)), []
    for labels, values, word in ((sources, matrix, "row"), (sinks, matrix.T, "column")):
        # Published tables round their cells and their totals apart.
        sums = np.allclose(values[:-1, :-1].sum(axis=0), values[-1, :-1], rtol=0.02, atol=1)
        is_total = _is_margin(labels[-1]) and len(labels) > 1 and sums
        if is_total:
            notices.warning("%s: the %s of totals %r is left out", source, word, labels[-1])
        kept.append(np.arange(len(labels)) < len(labels) - is_total)
    return kept


def check_is_a_list(source: str, rows: list[Row], columns: list[str] | None) -> None:
    """Refuse rows without a header that look like a matrix, unless `columns` covers them all."""
    body = [cells for _, cells in rows]
    size = max(map(len, body))
    if size < 3 or len(columns or ()) >= size or not is_numeric(body):
        return
    # A long matrix is known by the sample of its first rows.
    is_square = len(body) == size or 10 <= len(body) < size
    diagonal = [cells[at : at + 1] or [""] for at, cells in enumerate(body)]
    is_hollow = all(is_blank(cell) or not cell.strip("0.,") for (cell,) in diagonal)
    if is_square and (is_hollow or (size > 3 and len(body) == size) or size > 20):
        raise InputError(
            f"{source}: looks like an origin–destination matrix without labels; to read it so, "
            "give matrix = true and no 'columns'. If it is a list of demands, add a header"
        )
