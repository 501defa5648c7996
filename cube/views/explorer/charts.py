"""What the explorer's Bokeh figures have in common."""

from typing import Any

from bokeh.models import ColumnDataSource, PrintfTickFormatter, Range1d
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure

from cube.views import style


def canvas(name: str, **options: Any) -> Any:
    """A figure that fills its place, with explicit ranges, so that new data needs no new layout."""
    options = {
        "tools": "",
        "toolbar_location": None,
        "x_range": Range1d(),
        "y_range": Range1d(),
        **options,
    }
    made: Any = figure(
        name=name, sizing_mode="stretch_both", min_height=150, min_width=200, **options
    )
    made.grid.visible = False
    made.axis.axis_label_text_font_style = "normal"
    made.axis.formatter = PrintfTickFormatter(format=style.TICK_FORMAT)
    made.title.text_font_size = "12px"
    made.toolbar.logo = None
    return made


def source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def add_legend(plot: Any, entries: dict[str, Any]) -> None:
    items = [(label, [renderer]) for label, renderer in entries.items()]
    legend = Legend(items=items, orientation="horizontal", location="center", spacing=8)
    legend.update(
        border_line_alpha=0, padding=0, margin=2, label_text_font_size="11px", label_standoff=2
    )
    plot.add_layout(legend, "below")


def hide_unused(plot: Any) -> None:
    """A legend lists only what is drawn."""
    for item in plot.legend[0].items:
        data = item.renderers[0].data_source.data
        item.visible = bool(len(next(iter(data.values()))))


def set_range(shown: Any, limits: Any) -> None:
    low, high = map(float, limits)
    shown.update(start=low, end=high, reset_start=low, reset_end=high)
