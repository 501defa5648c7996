"""The explorer's controls, and how each view follows them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import panel as pn

from cube.errors import CubeError
from cube.network.dataset import from_dataset
from cube.views.explorer import readouts
from cube.views.explorer.charts import WIDTH, Histogram, PlaneChart
from cube.views.explorer.following import Reading
from cube.views.explorer.graph import FRAME, NetworkChart
from cube.views.plotdata.drawings import trajectory_drawing
from cube.views.plotdata.planes import plane_of
from cube.views.plotdata.runs import Runs
from cube.views.style import LABELS

_STATISTICS = {
    "Δ": "delta",
    "Δ in per cent": "relative",
    "mean": "mean",
    "standard deviation": "std",
    "connected share": "connected",
}
#: In place of a trajectory's number.
NOISELESS = -1
#: Panel renamed this parameter of its widgets.
_LABEL = "label" if "label" in pn.widgets.Select.param else "name"


class Explorer:
    """One browser tab. A change redraws its own view and those after it: plane, cell, network."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._busy = self._left_out = False
        self.activation, self.measure, self.statistic, self.filter = (
            _select(name, 145) for name in ("Activation", "Measure", "Statistic", "Filter")
        )
        self.I0, self.alpha, self.trajectory = (_select(n, 95) for n in ("I₀", "α", "Trajectory"))
        self.level = pn.widgets.FloatSlider(start=0.005, end=1, step=0.005, value=1, width=215)
        self.level.format = "0.[0000]"
        self._default_level: tuple[object, ...] = ()
        self.heading = _text("heading", WIDTH + FRAME, 46)
        self.cell_text = _text("cell_text", WIDTH - 20, 130)
        self.network_text = _text("network_text", FRAME, 66)
        self.plane, self.histogram = PlaneChart(self.pick), Histogram()
        self.network = NetworkChart(from_dataset(reading.ds))

        for widgets, redraw in (
            ([self.activation, self.measure, self.statistic, self.filter], self._show_plane),
            ([self.I0, self.alpha], self._show_cell),
            ([self.trajectory, self.level], self._show_network),
        ):
            for widget in widgets:
                widget.param.watch(lambda _, redraw=redraw: self._update(redraw), "value")
        self._update(self._show_cube)

    def layout(self) -> pn.Column:
        left = pn.Column(
            pn.Row(self.activation, self.measure, self.statistic, self.filter),
            self.plane.figure,
            self.histogram.figure,
            self.cell_text,
        )
        right = pn.Column(
            pn.Row(self.I0, self.alpha, self.trajectory, self.level),
            self.network.figure,
            self.network_text,
        )
        return pn.Column(self.heading, pn.Row(left, right), margin=(6, 10))

    def pick(self, I0: float, alpha: float) -> None:
        def move() -> None:
            self.I0.value, self.alpha.value = I0, alpha
            self._show_cell()

        self._update(move)

    def follow(self) -> None:
        """Show what has been computed since. The user's choices stay."""

        def reread() -> None:
            if self.reading.is_stale():
                self.reading = Reading.of(self.reading.location)
                self._show_cube()

        self._update(reread)

    def _update(self, redraw: Callable[[], None]) -> None:
        """Redraw in one message to the browser. Widgets that a redraw sets start no other."""
        if self._busy:
            return
        self._busy = True
        try:
            with pn.io.hold():
                text = ""
                try:
                    redraw()
                except (CubeError, OSError) as error:
                    text = readouts.problem(str(error))
                self.heading.object = readouts.heading(
                    self.reading.settings, self.reading.progress, text
                )
        finally:
            self._busy = False

    def _show_cube(self) -> None:
        ds = self.reading.ds
        _offer(self.activation, self.reading.activations)
        _offer(self.filter, ds["filter"].values.tolist())
        _offer(self.measure, {LABELS[name]: name for name in self.reading.settings.measures})
        noisy = (ds["alpha"].values > 0).any()
        _offer(self.statistic, _STATISTICS, "delta" if noisy else "mean")
        self._show_plane()

    def _show_plane(self) -> None:
        table = self.reading.slice(self.activation.value, self.filter.value)[1]
        plane = plane_of(table, self.measure.value, self.statistic.value)
        self.plane.show(plane)
        # Start at the computed cell that is nearest to the middle.
        places = np.indices(plane.count.shape).reshape(2, -1).T
        distance = np.abs(places - np.array(plane.count.shape) // 2).sum(axis=1)
        row, column = places[np.lexsort((distance, plane.count.ravel() == 0))[0]]
        for widget, axis, at in ((self.I0, plane.I0, column), (self.alpha, plane.alpha, row)):
            _offer(widget, {axis.text(v): v for v in axis.values.tolist()}, float(axis.values[at]))
        self._reset_level()
        self._show_cell()

    def _reset_level(self) -> None:
        """The slider goes to the sweep's own constant when that changes, and stays otherwise."""
        settings, activation = self.reading.settings, self.activation.value
        default = ("β", settings.beta(activation), activation)
        if self.filter.value == "cutoff":
            default = ("threshold", settings.filter.threshold, activation)
        if default != self._default_level:
            self._default_level = default
            name, value, _ = default
            self.level.param.update(**{_LABEL: name}, value=value, start=min(0.005, value))

    def _show_cell(self) -> None:
        cells, table = self.reading.slice(self.activation.value, self.filter.value)
        at, measure = {"I0": self.I0.value, "alpha": self.alpha.value}, self.measure.value
        cell = table.sel(at)
        self.plane.mark(**at)
        y0 = float(cell["y0"].sel(measure=measure))
        self.histogram.show(cells[measure].sel(at).values, y0, LABELS[measure])
        self.cell_text.object = readouts.cell_table(cell)

        stored = self._runs(self.alpha.value).stored() if self.alpha.value else []
        self._left_out = bool(self.alpha.value) and len(stored) < int(cell["count"])
        # Where the noiseless run was the only option, it was no choice of the user's.
        unchosen = len(self.trajectory.values) == 1
        _offer(self.trajectory, {str(t): t for t in stored} | {"noiseless": NOISELESS})
        if unchosen:
            self.trajectory.value = self.trajectory.values[0]
        self._show_network()

    def _runs(self, alpha: float) -> Runs:
        labels = {"activation": self.activation.value, "filter": self.filter.value}
        return Runs.of(self.reading.ds, labels | {"I0": self.I0.value, "alpha": alpha})

    def _show_network(self) -> None:
        noiseless = self.trajectory.value == NOISELESS
        alpha, trajectory = (0, 0) if noiseless else (self.alpha.value, self.trajectory.value)
        cells = self.reading.slice(self.activation.value, self.filter.value)[0]
        y = cells[self.measure.value].sel(I0=self.I0.value, alpha=alpha)
        self.histogram.mark("shown", float(y.reindex(trajectory=[trajectory]).item()))
        runs = self._runs(alpha)
        if noiseless and not runs.stored():
            self.network.show(None)
            self.network_text.object = readouts.problem(f"No network: {runs.absence()}.")
            return
        constant = "threshold" if self.filter.value == "cutoff" else "beta"
        drawing = trajectory_drawing(runs, trajectory, {constant: self.level.value})
        self.network.show(drawing)
        self.level.disabled = not drawing.measures
        remark = "This cube keeps the networks of only some trajectories." * self._left_out
        self.network_text.object = readouts.network_text(drawing, remark)


def _select(name: str, width: int) -> Any:
    return pn.widgets.Select(**{_LABEL: name}, width=width, margin=(2, 6))


def _text(name: str, width: int, height: int) -> pn.pane.HTML:
    sizes = {"width": width, "min_height": height, "margin": (2, 6)}
    return pn.pane.HTML(css_classes=[name], disable_math=True, stylesheets=[readouts.CSS], **sizes)


def _offer(widget: Any, options: Mapping[str, Any] | Sequence[str], default: Any = None) -> None:
    """Set a menu's options. Its value stays if it can, or else is the default or the first."""
    choices = dict(options) if isinstance(options, Mapping) else {name: name for name in options}
    values = list(choices.values())
    value = next(each for each in (widget.value, default, values[0]) if each in values)
    widget.param.update(options=choices, value=value)
