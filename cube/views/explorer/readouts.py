"""The explorer's text, as HTML. Whatever comes from a cube is escaped here."""

from html import escape

import numpy as np
import xarray as xr

from cube.sweep.plan.settings import Settings
from cube.views.plotdata.drawings import Drawing
from cube.views.style import LABELS, SYMBOLS

CSS = """
h1 { font-size: 18px; margin: 0 12px 0 0; display: inline; }
p { margin: 2px 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 1px 16px 1px 0; text-align: left; }
.problem { color: #a33c00; }
"""


def number(value: object) -> str:
    value = float(value)  # type: ignore[arg-type]
    return f"{value:.6g}" if np.isfinite(value) else "–"


def heading(settings: Settings, progress: str, trouble: str) -> str:
    """`trouble` is HTML, and takes the place of the sweep's note."""
    return (
        f"<h1>{escape(settings.name)} on {escape(settings.network)}</h1>"
        f'<span id="progress">{progress}</span>'
    ) + (trouble or f"<p>{escape(settings.note)}</p>")


def problem(text: str) -> str:
    return f'<p class="problem">{escape(text)}</p>'


def cell_table(cell: xr.Dataset) -> str:
    """From one cell of what `tabulate` returns."""
    where = f"I₀ = {number(cell['I0'])}, α = {number(cell['alpha'])}"
    if not (count := int(cell["count"])):
        why = "nothing is computed with this filter yet" if cell["planned"] else "not in the sweep"
        return f'<p id="cell"><b>{where}</b>: {why}</p>'
    share = f"{count:,} {'trajectory' if count == 1 else 'trajectories'}, "
    share += f"{100 * float(cell['connected']):.3g} % connected"
    rows = ["<tr><th><th>mean<th>deviation<th>noiseless<th>Δ<th>± (95 %)<th>"]
    for at, name in enumerate(cell["measure"].values):
        values = {key: cell[key].values[at] for key in ("mean", "std", "y0", "delta", "reach")}
        cells = "".join(f'<td id="{key}-{name}">{number(y)}' for key, y in values.items())
        unclear = cell["alpha"] > 0 and not cell["significant"].values[at]
        verdict = "within the noise" if unclear and np.isfinite(values["delta"]) else ""
        rows.append(f"<tr><th>{LABELS[name]}{cells}<td>{verdict}")
    return f'<p id="cell"><b>{where}</b>: {share}</p><table>{"".join(rows)}</table>'


def network_text(drawing: Drawing, remark: str) -> str:
    numbers = ", ".join(
        f'{SYMBOLS[name]} = <span id="backbone-{name}">{number(y)}</span>'
        for name, y in drawing.measures.items()
    )
    summary = ": ".join(filter(None, [numbers, escape(drawing.note)]))
    return (
        f'<p id="shown"><b>{escape(drawing.title)}</b></p><p>{summary}</p><p>{escape(remark)}</p>'
    )
