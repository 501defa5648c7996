"""A plot as a page that works offline."""

import os
import re
from pathlib import Path
from typing import Any

import holoviews as hv
from bokeh.embed import file_html
from bokeh.layouts import column
from bokeh.models import CustomJS
from bokeh.models.widgets.sliders import Slider
from bokeh.resources import Resources

from cube.errors import InputError
from cube.views.files import write_file


def save(plot: Any, path: str | os.PathLike[str]) -> None:
    """Write a plot as one HTML page that needs no internet, unlike that of `holoviews.save`."""
    if (file := Path(path)).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name must end in .html; for PNG or PDF, plot with ax=…")
    if not isinstance(plot, hv.core.Dimensioned):
        raise InputError(f"save takes a HoloViews plot, not a {type(plot).__name__}")
    frames = plot.items() if isinstance(plot, hv.HoloMap) else [(None, plot)]
    figures = [hv.render(frame, backend="bokeh") for _, frame in frames]
    page = figures[0]
    if len(figures) > 1:
        # Panel's widgets fetch their styles from the internet, and Bokeh's own do not.
        for each in figures[1:]:
            each.visible = False
        slider = Slider(
            start=0, end=len(figures) - 1, value=0, step=1, title=f"{plot.kdims[0].name}, frame"
        )
        code = "figures.forEach((each, at) => { each.visible = at == cb_obj.value })"
        slider.js_on_change("value", CustomJS(args={"figures": figures}, code=code))
        page = column(slider, *figures)
    html = file_html(page, Resources("inline"), file.stem)
    # Once Panel is imported, Bokeh links every page to the scripts of widgets that it lacks.
    write_file(
        file, re.sub(r'(?m)^\s*<script [^>]*\bsrc="[^"]*"[^>]*></script>', "", html).encode()
    )
