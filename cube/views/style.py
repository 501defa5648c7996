"""The colours and symbols that every view shares, and how a figure is saved."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from cube.analysis import ensembles, metrics
from cube.views.files import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS
GREY = "#9A9A9A"
#: Dark enough to stand out on the SKY of the conductivities, in greyscale too.
BACKBONE = "#7A2E00"
#: Behind a map. White would pass for Δ = 0.
BLANK = "#DEDEDE"

#: Colour maps, by their Matplotlib names: red is a gain, as in the paper.
DIVERGING, SEQUENTIAL, DENSITY = "RdBu_r", "viridis", "YlGnBu"

#: Symbols are Unicode rather than TeX, so that Bokeh, Matplotlib and HTML all show them.
SYMBOLS = ensembles.SYMBOLS | {"I0": "I₀", "alpha": "α", "beta": "β"}
LABELS = metrics.LONG_NAMES | {"I0": "demand strength I₀", "alpha": "noise amplitude α"}
#: For Bokeh's ticks, which would otherwise read 1.000e-3.
TICK_FORMAT = "%.6g"


def plain(text: object) -> str:
    """A user's text for Matplotlib, which would read what stands between two $ as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(figure: "Figure", stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf. The same figure gives the same bytes."""
    import matplotlib

    # Journals ask for TrueType fonts; Matplotlib's default is Type 3.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=200, metadata=metadata)
            write_file(stem.with_name(f"{stem.name}.{kind}"), buffer.getvalue())
            # Both files get the same layout, and finding it is half of the work.
            figure.set_layout_engine("none")
