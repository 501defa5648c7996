"""Find a text table's delimiter, its header and the role of each column."""

import contextlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from cube.errors import InputError, notices
from cube.network.readers.columns import Schema, by_header, by_position, candidates
from cube.network.readers.numbers import is_number
from cube.network.readers.rows import SPACES, Row, is_comment, split
from cube.network.table import notify

_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_CHARACTERS = 65_536
_SAMPLE_ROWS = 50


@dataclass(frozen=True)
class Layout:
    delimiter: str
    positions: dict[str, int]
    #: The most cells that a row may have.
    width: int
    #: The line of the header, or 0 where there is none.
    header_line: int = 0
    header: tuple[str, ...] = ()


def sniff(
    source: str, text: str, schema: Schema, columns: list[str] | dict[str, str] | None
) -> Layout:
    """The layout of `text`, from its first rows and the network file's `columns`."""
    samples = {delimiter: _sample(text, delimiter) for delimiter in _DELIMITERS}
    if not isinstance(columns, list):
        layout = _with_header(source, samples, schema, columns or {})
        if layout:
            return layout
    data = {d: [row for row in rows if not is_comment(row[1], d)] for d, rows in samples.items()}
    delimiter = max(_DELIMITERS, key=lambda d: _regularity(data[d], d))
    rows = data[delimiter]
    if not rows:
        # Reading it all finds an open quote, if that is what hides the rows.
        next(split(source, text, ","), None)
        raise InputError(f"{source}: holds no data")
    if isinstance(columns, list):
        if len(columns) == 1 and delimiter == SPACES and not is_number(rows[0][1][-1]):
            return Layout("\t", by_position(source, columns, schema), 1)  # Names of several words.
        width = max(len(columns), _usual_width(rows))
        return Layout(delimiter, by_position(source, columns, schema), width)
    if columns:
        line, header = next(row for row in rows if len(row[1]) >= _usual_width(rows))
        positions = by_header(f"{source}, row {line}", header, schema, columns)
        return Layout(delimiter, positions, len(header), line, tuple(header))
    return _without_header(source, rows, delimiter, schema)


def _sample(text: str, delimiter: str) -> list[Row]:
    start = text[:_SAMPLE_CHARACTERS]
    rows: list[Row] = []
    # The sample may end inside a quote, and a wrong delimiter may open one.
    with contextlib.suppress(InputError):
        for row in split("", start, delimiter):
            rows.append(row)
            if len(rows) == _SAMPLE_ROWS:
                break
    return rows


def _with_header(
    source: str, samples: Mapping[str, list[Row]], schema: Schema, chosen: Mapping[str, str]
) -> Layout | None:
    headers = []
    for delimiter, rows in samples.items():
        for index, (line, cells) in enumerate(rows):
            header = cells[1:] if delimiter == SPACES and cells[0] == "#" else cells
            found = candidates(header, schema, chosen)
            if not schema.is_met_by(found) or any(role not in found for role in chosen):
                continue
            below = rows[index + 1 :]
            # Spaces also split the words of a title, so they count last, and only above rows
            # that are as wide.
            if delimiter != SPACES or not below or _usual_width(below) == len(header):
                rank = (delimiter != SPACES, len(found), -line, len(header))
                headers.append((rank, delimiter, index, line, header))
    if not headers:
        return None
    _, delimiter, index, line, header = max(headers, key=lambda each: each[0])
    positions = by_header(f"{source}, row {line}", header, schema, chosen)
    above = [cells for _, cells in samples[delimiter][:index] if not is_comment(cells, delimiter)]
    notify(source, len(above), f"rows skipped above the header in row {line}")
    return Layout(delimiter, positions, len(header), line, tuple(header))


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _regularity(rows: list[Row], delimiter: str) -> tuple[bool, float]:
    """How well a delimiter explains headerless rows: it splits them, and leaves whole numbers."""
    if not rows or _usual_width(rows) == 1:
        return False, float(bool(rows) and delimiter != SPACES)
    cells = [cell for _, row in rows for cell in row]
    has_other = delimiter == SPACES and any(mark in c for c in cells for mark in ";|")
    has_comma = delimiter == SPACES and any("," in c and not is_number(c) for c in cells)
    return not (has_other or has_comma), sum(map(is_number, cells)) / len(cells)


def _without_header(source: str, rows: list[Row], delimiter: str, schema: Schema) -> Layout:
    line, first = rows[0]
    below = {cell for _, cells in rows[1:] for cell in cells}
    width = used = _usual_width(rows)
    # Columns of zeros past the last that has a role can mean nothing.
    while used > len(schema.plain[-1]) and all(c[used - 1 : used] == ["0"] for _, c in rows):
        used -= 1
    roles = next((roles for roles in schema.plain if len(roles) == used), None)
    # An unknown header has no numbers, and its words do not come again as names.
    is_data = len(first) == width and any(is_number(cell) or cell in below for cell in first)
    if roles is None or not is_data:
        example = ", ".join(f'"{role}"' for role in roles or schema.plain[-1])
        raise InputError(
            f"{source}, row {line}: found {first!r:.100}, but no header with {schema.wanted}; "
            f"add one, or for a file without a header give its columns, as columns = [{example}]"
        )
    notices.warning("%s: no header, so the columns are read as %s", source, ", ".join(roles))
    return Layout(delimiter, by_position(source, roles, schema), width)
