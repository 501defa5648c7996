"""What the HoloViews plots have in common."""

from collections.abc import Callable, Iterable
from typing import Any

import holoviews as hv
import pandas as pd
from hvplot import hvPlot
from matplotlib.axes import Axes

from cube.errors import InputError
from cube.views.plotdata.scales import Axis
from cube.views.style import TICK_FORMAT, plain

FRAME = {"frame_width": 400, "frame_height": 300}


def plotter(**columns: Any) -> Any:
    """The `.hvplot` of a table with these columns."""
    return hvPlot(pd.DataFrame(columns))


def axis_options(side: str, axis: Axis) -> dict[str, Any]:
    """For side "x" or "y". A linear axis keeps Bokeh's own ticks, which follow a zoom."""
    options = {f"{side}label": axis.label, f"log{side}": axis.log, f"{side}lim": axis.limits}
    return options | ({f"{side}ticks": axis.ticks} if axis.log or len(axis.values) < 3 else {})


def overlay(parts: Iterable[Any], title: str, **options: Any) -> hv.Overlay:
    """Stack the parts that hold something on the first, which sets the axes."""
    first, *rest = parts
    options = {
        **FRAME,
        # HoloViews fills a title's braces in, and a user's names may have some.
        "title": title.replace("{", "{{").replace("}", "}}"),
        "xformatter": TICK_FORMAT,
        "yformatter": TICK_FORMAT,
        "fontsize": {"title": "10pt", "legend": "9pt"},
        # Side by side, two activations must each keep their own range of I0.
        "shared_axes": False,
        # Aligned with a neighbour that has axes, a network would be cut off.
        "backend_opts": {"plot.frame_align": False},
        **options,
    }
    # The first part has the options too, since `*` makes a new overlay from the parts alone.
    parts = [first.opts(**options), *(part for part in rest if len(part))]
    legend = {"border_line_alpha": 0, "padding": 0, "margin": 4, "spacing": 10}
    return hv.Overlay([part.opts(axiswise=True) for part in parts]).opts(
        **options, legend_position="bottom", legend_opts=legend
    )


def on_axes(ax: Axes, title: str, draw: Callable[..., None], *arguments: Any) -> Axes:
    """The same plot by Matplotlib. Its parts have labels, for `ax.legend()`."""
    if not hasattr(ax, "pcolormesh"):
        raise InputError(f"ax takes one Matplotlib Axes, not a {type(ax).__name__}")
    draw(ax, *arguments)
    ax.set_title(plain(title), size="medium")
    return ax


def titled(what: str, caption: str) -> str:
    """On two lines where one would be cut off."""
    return f"{what}: {caption}" if len(what + caption) < 62 else f"{what}:\n{caption}"
