"""Read CSV and its relatives: any common delimiter, with or without a header."""

from array import array

from cube.errors import InputError
from cube.network.readers.cells import fill
from cube.network.readers.columns import Schema
from cube.network.readers.rows import is_comment, split
from cube.network.readers.sniff import sniff
from cube.network.spec import Source
from cube.network.table import Table


def read_delimited(source: str, text: str, schema: Schema, options: Source) -> Table:
    """The table in `text`, which came from the file `source`."""
    layout = sniff(source, text, schema, options.columns)
    header = list(layout.header)
    line_numbers = array("q")
    texts: dict[str, list[str]] = {role: [] for role in layout.positions}
    for line, cells in split(source, text, layout.delimiter):
        # Files that were joined end to end repeat their header.
        if line <= layout.header_line or cells == header or is_comment(cells, layout.delimiter):
            continue
        if len(cells) > layout.width:
            raise InputError(
                f"{source}, row {line}: {len(cells)} cells, but the table has {layout.width} "
                f"columns; put quotes around a cell that holds {layout.delimiter!r}"
            )
        line_numbers.append(line)
        for role, position in layout.positions.items():
            cell = cells[position] if position < len(cells) else ""
            # Two stray quotes make one cell of all the rows between them.
            if "\n" in cell and layout.delimiter in cell:
                raise InputError(f"{source}, row {line}: a quote is not closed in its row")
            texts[role].append(cell)
    used = set(layout.positions.values())
    unused = tuple(title for i, title in enumerate(header) if title and i not in used)
    return fill(Table(source, line_numbers, {}, unused), texts, options.decimal, layout.delimiter)
