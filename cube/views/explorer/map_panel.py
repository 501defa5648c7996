"""The explorer's left side: the phase diagram, the chosen cell's numbers, and files of both."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn

from cube.support.errors import InputError
from cube.views.axes import CellAxis
from cube.views.explorer import readouts
from cube.views.explorer.controls import (
    BUTTON,
    COMPACT,
    LABEL,
    LastShown,
    chart_pane,
    column,
    text_pane,
)
from cube.views.explorer.selection import EQUAL_COST, Selection, select_cell
from cube.views.files import csv_bytes
from cube.views.marks import Boxes
from cube.views.pictures.curves import Cut, cut_of, noiseless_picture
from cube.views.pictures.phase_diagrams import Plane, plane_of
from cube.views.render.bokeh import Chart
from cube.views.style import BLACK, PICKED


class MapPanel:
    """Along one axis it shows a curve. `on_pick` is told a clicked cell's labels along the axes."""

    def __init__(self, on_pick: Callable[[dict[str, Any]], None]) -> None:
        self._on_pick, self._shown = on_pick, LastShown()
        self._axes: tuple[CellAxis, ...] = ()
        self.chart = Chart("plane", self._handle_click)
        # Unlike a figure's title, text wraps to fit.
        self.title = text_pane("map_title", 0)
        self.key, self.text = text_pane("key", 0), text_pane("cell_text", 84)
        self.scale: Any = pn.widgets.TextInput(
            **{LABEL: "Colour scale"},
            placeholder="automatic",
            description=readouts.MENUS["scale"],
            width=96,
            **COMPACT,
        )
        self.downloads: list[Any] = [
            pn.widgets.FileDownload(callback=self.image, label="PNG", **BUTTON),
            pn.widgets.FileDownload(callback=self.numbers, label="CSV", **BUTTON),
        ]

    def layout(self, share: int) -> pn.Column:
        return column(share, self.title, chart_pane(self.chart), self.key, self.text)

    def show(self, selection: Selection) -> str:
        """The chosen cell gets a frame, dark under bright. Returns any fault of the fixed scale."""
        table = selection.table
        self._shown.draw(
            lambda: self._take(selection),
            [table, selection.measure, selection.statistic, self.scale.value],
        )
        on_axes = {dim: selection.labels[dim] for dim in selection.axes}
        sides = []
        for axis in self._axes:
            cells = np.flatnonzero([label == on_axes[axis.name] for label in axis.labels.tolist()])
            sides += [axis.edges[cells], axis.edges[cells + 1]]
        if len(sides) == 2:
            sides += [np.array([end]) for end in self._picture.y.limits or ()]
        left, right, bottom, top = np.broadcast_arrays(*sides)
        frames = (
            Boxes(left, right, bottom, top, None, color, width, name=name)
            for color, width, name in ((BLACK, 4, "under_picked"), (PICKED, 2, "picked"))
        )
        picture = self._picture.plus(*frames).with_title("")
        if self._axes[-1].has_names and len(self._axes) > 1:
            picture = replace(picture, y=replace(picture.y, label=""))  # The names need its room.
        self.chart.show(picture)
        self.text.object = readouts.cell_table(select_cell(table, on_axes), selection)
        return self._scale_trouble

    def _take(self, selection: Selection) -> None:
        table, measure, axes = selection.table, selection.measure, selection.axes
        statistic = "relative" if selection.statistic == EQUAL_COST else selection.statistic
        before = [(axis.name, axis.has_names and axis.ticks) for axis in self._axes]
        self._scale_trouble, self.scale.disabled = "", len(axes) == 1
        self._values: Plane | Cut
        if len(axes) == 1:
            self._values = curve = cut_of(
                table, measure, statistic, along=axes[0], fixed_label=None
            )
            self._axes, self._picture = (curve.axis,), curve.standalone_picture()
            is_noiseless = not selection.labels["alpha"] and selection.has_own_reference
            if (axes[0], statistic) == ("I0", "mean") and is_noiseless and "y0" in table:
                curves = {selection.labels["activation"]: selection.cell.map_cells}
                self._picture = noiseless_picture(curves, measure, curve.axis)
        else:
            self._values = plane = plane_of(table, measure, statistic, axes=(axes[0], axes[1]))
            self._axes, ends = (plane.x, plane.y), readouts.numbers_in(self.scale.value)
            try:
                self._picture = plane.picture(ends[0] if len(ends) == 1 else ends or None)
            except InputError as error:
                self._picture = plane.picture()
                self._scale_trouble = f"The scale is not fixed: {error}."
        # A figure measures its ticks only once, and keeps room for a colour bar that it has had.
        if before != [(axis.name, axis.has_names and axis.ticks) for axis in self._axes]:
            self.chart.reset()
        self.title.object = readouts.title(self._picture.title)
        self.key.object = readouts.key_to(self._picture)
        self._labels = selection.fixed_labels
        if "alpha" in self._labels and not table["has_noise"].any():
            self._labels["alpha"] = 0.0
        if "reference" in table.attrs and statistic in ("delta", "relative"):
            self._labels["reference"] = table.attrs["reference"]
        stem = f"{self._values.name}_over_{'_'.join(axes)}"
        for button, suffix in zip(self.downloads, (".png", ".csv"), strict=True):
            button.filename = readouts.file_name(stem, self._labels, suffix)

    def _handle_click(self, *position: float) -> None:
        labels = {a.name: a.label_at(value) for a, value in zip(self._axes, position, strict=False)}
        if None not in labels.values():
            self._on_pick(labels)

    def image(self) -> io.BytesIO:
        # Only now, since importing Matplotlib would delay the first view.
        from cube.views.sheets import as_png

        return io.BytesIO(as_png(self._picture))

    def numbers(self) -> io.BytesIO:
        table = self._values.table()
        labels = {dim: label for dim, label in self._labels.items() if dim not in table}
        return io.BytesIO(csv_bytes(table.assign(**labels)[[*labels, *table]]))
