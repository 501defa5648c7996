"""The explorer's middle: a cell's distribution, and under it all runs, its history or outcomes."""

from collections.abc import Callable

import numpy as np
import panel as pn

from cube.analysis.histories import histories_in, history, settling
from cube.analysis.metrics import MEASURES
from cube.analysis.outcomes import topologies
from cube.support.arrays import Floats
from cube.views.axes import Axis
from cube.views.explorer import readouts
from cube.views.explorer.controls import LastShown, Menus, chart_pane, column, text_pane
from cube.views.explorer.selection import Cell, Selection
from cube.views.marks import Picture, Points
from cube.views.pictures.curves import cut_of, settling_picture
from cube.views.pictures.distributions import histogram
from cube.views.pictures.fronts import TradeOffs
from cube.views.plotdata.maps import table_over
from cube.views.plotdata.selecting import measure_label, select_labels
from cube.views.render.bokeh import Chart
from cube.views.style import BLACK, PICKED


class CellPanel:
    """`on_pick` is told the I0, α and trajectory of a run that is clicked."""

    def __init__(self, menus: Menus, on_pick: Callable[[float, float, int], None]) -> None:
        self._menus, self._on_pick = menus, on_pick
        self.kind = menus.add("chart", "Lower chart")
        self.histogram, self.lower = Chart("histogram"), Chart("lower", self._pick_run)
        self.means, self.outcomes = text_pane("means", 0), text_pane("outcomes", 0)
        self.outcomes.sizing_mode, self._lower_pane = "stretch_both", chart_pane(self.lower)
        # One pane at a time. A Bokeh pane that is only made invisible may stay on the page.
        self._slot = pn.Column(self._lower_pane, sizing_mode="stretch_both")
        self._last_kind, self._last_runs, self._last_lower = LastShown(), LastShown(), LastShown()

    def layout(self, share: int) -> pn.Column:
        return column(share, chart_pane(self.histogram), self.means, self.kind, self._slot)

    def show(self, selection: Selection) -> None:
        """The histogram and the chart of all runs follow with `mark`."""
        self._selection, cell, measure = selection, selection.cell, selection.measure
        stored_histories = histories_in(cell.member.ds)
        kinds = {"all runs": "runs"} if "c" in cell.map_cells else {}
        kinds |= {"over time": "time"} if measure in stored_histories else {}
        kinds |= {"settling": "settling"} if set(MEASURES) <= set(stored_histories) else {}
        kind = self._menus.offer("chart", kinds | {"outcomes": "outcomes"})
        self._last_kind.draw(self._make_room, [kind])
        self._values, self._reference_values = _compared_runs(selection)
        self.means.object = readouts.two_means(selection, self._values, self._reference_values)
        if kind == "runs":
            self._last_runs.draw(self._take_runs, [cell.map_cells, measure])
        else:
            choices = [selection.labels, selection.reference, measure, selection.statistic]
            self._last_lower.draw(self._show_lower, [selection.cube, kind, *choices])

    def mark(self, measures: dict[str, float]) -> None:
        """Show where the network with these measures stands."""
        selection, measure = self._selection, self._selection.measure
        label = measure_label(measure, selection.cell.map_cells)
        name = "noiseless" if selection.has_own_reference else "reference"
        shown = measures.get(measure, np.nan)
        self.histogram.show(histogram(self._values, self._reference_values, shown, label, name))
        if self.kind.value == "runs":
            picture = self._all_runs
            x, y = (np.array([measures.get(axis.name, np.nan)]) for axis in (picture.x, picture.y))
            self.lower.show(picture.plus(Points(x, y, PICKED, 11, outline=BLACK, name="run")))

    def _make_room(self) -> None:
        self.lower.reset()
        self._last_lower = LastShown()
        pane = self.outcomes if self.kind.value == "outcomes" else self._lower_pane
        if self._slot.objects != [pane]:
            self._slot.objects = [pane]

    def _take_runs(self) -> None:
        cell, measure = self._selection.cell, self._selection.measure
        measure = "r" if measure == "c" else measure
        self._runs = TradeOffs.of({"": cell.map_cells}, measure).one_per_spot()
        front = cell.member.front(cell.labels["activation"], cell.labels["filter"], measure)
        self._all_runs = self._runs.small_picture(front, "All runs: click one")

    def _show_lower(self) -> None:
        if self.kind.value == "time":
            self.lower.show(_over_time(self._selection))
        elif self.kind.value == "settling":
            self.lower.show(_settling(self._selection))
        else:
            runs = self._selection.cell.runs
            outcomes = topologies(runs) if set(MEASURES) <= set(runs) else None
            self.outcomes.object = readouts.outcome_table(outcomes)

    def _pick_run(self, cost: float, value: float) -> None:
        if self.kind.value == "runs" and len(self._runs.points):
            run = self._runs.nearest(cost, value)
            self._on_pick(float(run["I0"]), float(run["alpha"]), int(run["trajectory"]))


def _compared_runs(selection: Selection) -> tuple[Floats, Floats]:
    """The measure in the cell and in its reference: of two ensembles, in the runs that pair up."""
    values = selection.cell.runs[selection.measure].to_series().dropna()
    other = selection.reference_cell
    if other is None or selection.is_its_reference or selection.measure not in other.runs:
        return values.to_numpy(), np.empty(0)
    partners = other.runs[selection.measure].to_series().dropna()
    if min(len(values), len(partners)) > 1:
        paired, partners = values.align(partners, join="inner")
        values = values if selection.has_own_reference else paired
    return values.to_numpy(), partners.to_numpy()


def _over_time(selection: Selection) -> Picture:
    cell, other, measure = selection.cell, selection.reference_cell, selection.measure
    if not cell.is_computed:
        return Picture(Axis("time", "", (0, 1)), Axis(measure, "", (0, 1)), [], "No runs here")
    statistic, reference = selection.statistic, None
    labels = selection.member_labels | cell.labels
    members = {dim: [label] for dim, label in selection.member_labels.items()}
    if other is None or not other.is_computed or selection.is_its_reference:
        statistic = "mean"
    elif not selection.has_own_reference:
        reference = selection.reference
        labels["alpha"] = cell.labels["alpha"] or other.labels["alpha"]
        members = {dim: [*label, reference.get(dim, *label)] for dim, label in members.items()}
    statistic = statistic if statistic in ("delta", "relative") else "mean"
    along = history(select_labels(selection.cube.ds, members), to_end=True)
    table = table_over(along, ["time"], labels, measure, reference=reference)
    curve = cut_of(table, measure, statistic, along="time", fixed_label=None)
    is_stored = np.isfinite(curve.values).any()
    return curve.standalone_picture().with_title(
        "This cell over time" if is_stored else "No history is stored here"
    )


def _settling(selection: Selection) -> Picture:
    def times_of(cell: Cell) -> Floats:
        """With infinity for those that are not seen to settle, since members may end apart."""
        ds = cell.member.ds.drop_dims("edge", errors="ignore")
        if not (histories_in(ds) and cell.is_computed):
            return np.empty(0)
        times = settling(ds.sel(cell.labels).compute()).values
        return np.where(times == cell.member.settings.dynamics.t_end, np.inf, times)

    times = {"this cell": times_of(selection.cell)}
    if (other := selection.reference_cell) and not selection.is_its_reference:
        times["noiseless" if selection.has_own_reference else "reference"] = times_of(other)
    t_end = selection.cell.member.settings.dynamics.t_end
    return settling_picture({name: t.clip(max=t_end) for name, t in times.items()}, t_end, "")
