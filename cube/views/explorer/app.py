"""The explorer's controls, and how each view follows them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn

from cube.analysis.ensembles import measure_names
from cube.analysis.members import member_dims
from cube.errors import CubeError, InputError
from cube.views.explorer import readouts
from cube.views.explorer.controls import Address, menu, offer
from cube.views.explorer.ensembles import FrontChart, Histogram
from cube.views.explorer.following import Reading
from cube.views.explorer.phases import PlaneChart
from cube.views.explorer.viewer import Viewer
from cube.views.plotdata.fronts import trade_offs
from cube.views.plotdata.planes import plane_of
from cube.views.plotdata.scales import Axis
from cube.views.plotdata.selecting import measure_label
from cube.views.style import LABELS

_EQUAL_COST = "equal_cost"
_STATISTICS = {
    "Δ": "delta",
    "Δ in per cent": "relative",
    "Δ at equal cost": _EQUAL_COST,
    "mean": "mean",
    "standard deviation": "std",
    "connected share": "connected",
}
#: In place of a trajectory's number.
NOISELESS = -1


class Explorer:
    """One browser tab. A change redraws its own view and those after it: plane, cell, network."""

    def __init__(self, reading: Reading, address: Address | None = None) -> None:
        self.reading, self._address, self._busy = reading, address or Address({}), False
        self.labels = {dim: menu(dim) for dim in member_dims(reading.ds)}
        self.activation, self.measure, self.statistic, self.filter = map(
            menu, ("Activation", "Measure", "Statistic", "Filter")
        )
        self.I0, self.alpha, self.trajectory = map(menu, ("I₀", "α", "Trajectory"))
        #: By their keys in the address.
        self._menus = {f"vary.{dim}": each for dim, each in self.labels.items()} | {
            key: getattr(self, key)
            for key in ("activation", "measure", "statistic", "filter", "I0", "alpha", "trajectory")
        }
        self.heading, self.cell_text = _text("heading", 44), _text("cell_text", 104)
        self.plane, self.histogram = PlaneChart(self.pick), Histogram()
        self.front = FrontChart(self.pick)
        self.viewer = Viewer(self._address, self._follow_network, _text("network_text", 76))

        for widgets, redraw in (
            (self.labels.values(), self._show_cube),
            ([self.activation, self.measure, self.statistic, self.filter], self._show_plane),
            ([self.I0, self.alpha], self._show_cell),
            ([self.trajectory, self.viewer.view, self.viewer.level], self._show_network),
        ):
            for widget in widgets:
                widget.param.watch(lambda _, redraw=redraw: self._update(redraw), "value")
        self.member = reading.member(reading.first_labels)
        self._update(self._open)

    def layout(self) -> pn.Column:
        def column(share: int, *parts: Any) -> pn.Column:
            return pn.Column(
                *parts,
                sizing_mode="stretch_both",
                styles={"flex": f"{share} 1 0", "min-width": "0"},
            )

        def chart(figure: Any) -> pn.pane.Bokeh:
            return pn.pane.Bokeh(figure, sizing_mode="stretch_both", margin=(0, 5))

        viewer = self.viewer
        tools = pn.Row(
            viewer.view, viewer.level, viewer.replay, viewer.save, sizing_mode="stretch_width"
        )
        views = pn.Row(
            column(40, chart(self.plane.figure), self.cell_text),
            column(23, chart(self.histogram.figure), chart(self.front.figure)),
            column(37, tools, viewer.picture, viewer.text),
            sizing_mode="stretch_both",
        )
        menus = pn.Row(
            *self._menus.values(), sizing_mode="stretch_width", styles={"flex-wrap": "wrap"}
        )
        return pn.Column(self.heading, menus, views, sizing_mode="stretch_both", margin=(4, 8))

    def pick(self, I0: float, alpha: float, trajectory: int | None = None) -> None:
        """A cell, or one run. A noiseless one keeps the α, and may have an I0 off the map."""

        def move() -> None:
            self._offer_I0(I0)
            self.alpha.value = alpha if alpha in self.alpha.values else self.alpha.value
            if trajectory is not None:
                self._address.suggest({"trajectory": trajectory if alpha else NOISELESS})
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
                    self.member.sweep, self.reading.progress, text
                )
                others = {"show": self.viewer.view, "level": self.viewer.level}
                self._address.keep(
                    {key: each.value for key, each in (self._menus | others).items()}
                )
        finally:
            self._busy = False

    def _offer(self, key: str, options: Any, default: Any = None) -> None:
        offer(self._menus[key], options, default, self._address.take(key))

    def _open(self) -> None:
        if self._address.is_blank:
            self._address.suggest(self.member.clearest_gain)
        self._show_cube()

    def _show_cube(self) -> None:
        if list(self.labels) != member_dims(self.reading.ds):
            raise InputError("the store has other dimensions by now; load the page again")
        for dim, first in self.reading.first_labels.items():
            self._offer(f"vary.{dim}", self.reading.ds[dim].values.tolist(), first)
        self.member = self.reading.member({dim: each.value for dim, each in self.labels.items()})
        ds = self.member.ds
        self._offer("activation", self.member.activations)
        self._offer("filter", ds["filter"].values.tolist())
        self._offer("measure", {LABELS[name]: name for name in measure_names(ds)})
        self._show_plane()

    def _show_plane(self) -> None:
        chosen, measure = (self.activation.value, self.filter.value), self.measure.value
        self._cells, table = self.member.cells(*chosen), self.member.table(*chosen)
        # Without noise there is only the mean, and without the noiseless runs no Δ.
        lacking = {_EQUAL_COST} if measure == "c" or "c" not in self._cells else set()
        lacking |= set() if "y0" in table else {"delta", "relative", _EQUAL_COST}
        options = {text: each for text, each in _STATISTICS.items() if each not in lacking}
        self._offer("statistic", options if table["alpha"].any() else ["mean"], "relative")
        equal_cost = self.statistic.value == _EQUAL_COST
        self._table = self.member.table(*chosen, equal_cost)
        plane = plane_of(self._table, measure, "relative" if equal_cost else self.statistic.value)
        self.plane.show(plane)
        self._show_front()
        # Unless told, start nearest to the middle: in a computed cell, and a connected one.
        places = np.indices(plane.count.shape).reshape(2, -1).T
        distance = np.abs(places - np.array(plane.count.shape) // 2).sum(axis=1)
        faults = (distance, plane.disconnected.ravel(), plane.count.ravel() == 0)
        row, column = places[np.lexsort(faults)[0]]
        self._offer("alpha", _by_text(plane.y.values.tolist()), float(plane.y.values[row]))
        asked = self._address.take("I0")
        known = [each for each in self._cells["I0"].values.tolist() if str(each) == asked]
        kept = [self.I0.value] * (self.I0.value in plane.x.values)
        self._offer_I0([*known, *kept, float(plane.x.values[column])][0])
        self._show_cell()

    def _offer_I0(self, chosen: float) -> None:
        offer(
            self.I0,
            _by_text(sorted({*self._table["I0"].values.tolist(), chosen})),
            wanted=str(chosen),
        )

    def _show_front(self) -> None:
        measure = "r" if self.measure.value == "c" else self.measure.value
        computed = "c" in self._cells and bool(self._cells["r"].notnull().any())
        self.front.show(
            trade_offs({"": self._cells}, measure, False) if computed else None,
            self.member.front(self.activation.value, self.filter.value, measure),
            measure,
        )

    def _show_cell(self) -> None:
        at, measure = {"I0": self.I0.value, "alpha": self.alpha.value}, self.measure.value
        self.plane.mark(**at)
        on_the_map = at["I0"] in self._table["I0"].values
        cell = (self._table if on_the_map else self._table.reindex(I0=[at["I0"]])).sel(at)
        self.cell_text.object = readouts.cell_table(cell, self.member.ds.attrs.get("length_unit"))
        values = self._cells[measure].sel(at)
        self.histogram.show(
            values.values,
            self._stored(0, 0).get(measure, np.nan),
            measure_label(measure, self._cells),
        )

        computed = values["trajectory"].values[values.notnull().values & (at["alpha"] > 0)].tolist()
        # Where the noiseless run was the only option, it was no choice of the user's.
        if len(self.trajectory.values) == 1:
            self._address.suggest({"trajectory": computed[0]} if computed else {})
        self._offer("trajectory", {str(t): t for t in computed} | {"noiseless": NOISELESS})
        self._show_network()

    def _stored(self, alpha: float, trajectory: int) -> dict[str, float]:
        """The measures that the cube holds of a run at the chosen I0."""
        at = {"I0": self.I0.value, "alpha": alpha, "trajectory": trajectory}
        if not all(label in self._cells.indexes[dim] for dim, label in at.items()):
            return {}
        run = self._cells.sel(at)
        return {name: run[name].item() for name in measure_names(run)}

    @property
    def _run(self) -> tuple[float, int]:
        noiseless = self.trajectory.value == NOISELESS
        return (0, 0) if noiseless else (self.alpha.value, self.trajectory.value)

    def _show_network(self) -> None:
        labels = {
            "filter": self.filter.value,
            "activation": self.activation.value,
            "I0": self.I0.value,
        }
        self.viewer.show(
            self.member, labels | dict(zip(("alpha", "trajectory"), self._run, strict=True))
        )

    def _follow_network(self, drawn: dict[str, float]) -> None:
        """The marks stand for the backbone that is drawn, at the slider's level, if one is."""
        measures = self._stored(*self._run)
        if drawn and not np.isclose(drawn["c"], measures.get("c", np.nan), 1e-9, 0):
            measures = drawn
        self.histogram.follow(measures.get(self.measure.value, np.nan))
        beside = "r" if self.measure.value == "c" else self.measure.value
        self.front.follow(measures.get("c", np.nan), measures.get(beside, np.nan))


def _by_text(values: list[float]) -> dict[str, float]:
    """With six digits, unless two values would then read the same."""
    short = {Axis.text(float(f"{each:.6g}")): each for each in values}
    return short if len(short) == len(values) else {Axis.text(each): each for each in values}


def _text(name: str, height: int) -> pn.pane.HTML:
    sizes = {"sizing_mode": "stretch_width", "min_height": height, "margin": (2, 5)}
    return pn.pane.HTML(css_classes=[name], disable_math=True, stylesheets=[readouts.CSS], **sizes)
