"""Split delimited text into rows of cells."""

import csv
import itertools
from collections.abc import Iterator

from cube.errors import InputError
from cube.network.readers.text import lines

#: A line number, and the cells up to the last that is not empty.
Row = tuple[int, list[str]]

#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "
_END = "\ufeff"  # `read_text` removes this character, so no row of a file equals it.


def split(source: str, text: str, delimiter: str) -> Iterator[Row]:
    """The rows of `text` that are not empty."""
    if delimiter == SPACES:
        text = text.replace("\t", " ").replace("\xa0", " ")
    # The csv module's strict mode also refuses a space after a quote, so an open quote is found by
    # the last line that it swallows.
    reader = csv.reader(
        itertools.chain(lines(text), [_END]), delimiter=delimiter, skipinitialspace=True
    )
    start = line = 1
    try:
        for raw in reader:
            start, line = line, reader.line_num + 1
            if raw == [_END]:
                return
            if raw and raw[-1].endswith(_END):
                break
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield start, cells
    except csv.Error:
        start = line
    raise InputError(f"{source}, row {start}: a quote is never closed, or a cell is far too long")


def is_comment(cells: list[str], delimiter: str) -> bool:
    """Whether a row is a remark. `#1,#2` is not: a name may start with that sign."""
    first = cells[0]
    if not first.startswith("#"):
        return False
    return len(cells) == 1 or first.startswith("# ") or (delimiter == SPACES and first == "#")
