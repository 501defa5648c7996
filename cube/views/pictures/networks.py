"""Networks as layers of lines: one trajectory, an ensemble, or a change against no noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cube.analysis.baselines import has_ensemble_baseline
from cube.analysis.filters import FilterConstants, get_filter
from cube.analysis.metrics import MEASURES, get_measure, measure_backbones
from cube.network.dataset import from_dataset
from cube.network.graph import Network
from cube.support.arrays import Floats, Mask
from cube.support.errors import InputError
from cube.views.marks import MAP_SIDE, ColorScale, Detail, Picture, Segments
from cube.views.pictures.basemap import is_leaf, on_map, window
from cube.views.plotdata.cuts import cut_edges
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.selecting import Labels, caption
from cube.views.style import BACKBONE, BLUE, DIVERGING, GREY, PURPLE, SKY, VERMILION

#: The width of the strongest edge.
WIDEST = 8.0
#: A thinner line than this cannot be seen.
_THINNEST = 0.04
#: The share of a picture that its edges may cover.
_MOST_INK = 0.2
#: The width of a leaf's fine veins, unless its lattice is too fine for that.
_FINE_VEIN = 0.5
#: Of each layer, from bottom to top.
_COLORS = {
    "noise": GREY,
    "edges": "#C8C8C8",
    "conductivity ⟨D⟩": SKY,
    "backbone": BACKBONE,
    "existing": BLUE,
    "new": VERMILION,
    "kept": GREY,
    "lost": BLUE,
    "gained": VERMILION,
    "under half": VERMILION,
    "half or more": SKY,
    "always kept": BLUE,
    "cut": PURPLE,
}


@dataclass(frozen=True, eq=False)
class Drawing:
    network: Network
    #: From bottom to top.
    layers: tuple[Segments, ...]
    title: str
    #: What a reader should know, such as that the backbone is empty.
    note: str = ""
    #: The edges of the backbone and its r, σ and c, where there is one.
    backbone: Mask | None = None
    measures: Mapping[str, float] = field(default_factory=dict)
    conductivity: Floats | None = None

    def picture(self, names: bool = True) -> Picture:
        """With or without the terminals' names."""
        drawn = on_map(self.network, self.layers, names)
        return replace(drawn, title=self.title, caption=self.summary)

    @property
    def summary(self) -> str:
        numbers = ", ".join(
            # Four digits, and no exponent for the cost of a large country.
            f"{get_measure(name).symbol} = {y:{',.0f' if 9999.5 <= y < 1e9 else '.4g'}}"
            + self.unit(name)
            for name, y in self.measures.items()
        )
        return ": ".join(part for part in (numbers, self.note) if part)

    def unit(self, measure: str) -> str:
        """What follows a measure's number, as " km" or "/km"."""
        unit = get_measure(measure).unit_in(self.network.length_unit)
        return unit[1:] if unit.startswith("1/") else f" {unit}".rstrip()


def layer(
    network: Network, label: str, shown: Mask, width: ArrayLike, tooltip: tuple[str, Floats]
) -> Segments:
    """The edges that are `shown`. `tooltip` is a quantity's name, and its value by edge."""
    widths = np.broadcast_to(np.asarray(width, float), shown.shape)
    # The widest comes first, since a legend shows the first.
    edges = np.flatnonzero(shown)[np.argsort(-widths[shown], kind="stable")]
    u, v, (quantity, values) = network.u[edges], network.v[edges], tooltip
    return Segments(
        network.x[u],
        network.y[u],
        network.x[v],
        network.y[v],
        _COLORS[label],
        widths[edges],
        to_scale=True,
        label=label,
        details=[Detail("value", quantity, np.asarray(values, float)[edges])],
    )


def _ground(network: Network) -> tuple[Segments, ...]:
    """A real network shows its unused edges too. A lattice or a leaf would only turn grey."""
    return () if network.is_grid or is_leaf(network) else set_up(network).layers


def _lengths(network: Network) -> tuple[str, Floats]:
    return f"L ({network.length_unit})" if network.length_unit else "L", network.length


def set_up(network: Network, note: str = "") -> Drawing:
    """The bare graph and its terminals."""
    every = np.ones(network.n_edges, bool)
    width = 0.4 if network.is_grid else 0.7
    if is_leaf(network):
        width = min(width, 0.15 * _spacing(network))
    edges = layer(network, "edges", every, width, _lengths(network))
    title = f"{len(network.terminals):,} terminals, {network.n_demands:,} demands"
    return Drawing(network, (edges,), title, note)


def empty_layers(network: Network) -> Drawing:
    """Every layer that a drawing can have, for a chart to reserve their places."""
    none = np.zeros(network.n_edges, bool)
    layers = tuple(layer(network, label, none, 0, _lengths(network)) for label in _COLORS)
    return Drawing(network, layers, "")


def trajectory_drawing(
    runs: Runs, trajectory: int, constants: Labels, with_backbone: bool = True
) -> Drawing:
    """Widths follow ⟨D⟩ / max ⟨D⟩, with the backbone on top, and above that any cut edges."""
    run, state = runs.load(trajectory), runs.filter.state
    network, D = from_dataset(run), run["conductivity"].values
    cut = layer(network, "cut", cut_edges(run, network), 2, ("⟨D⟩", D))
    if with_backbone and state in run and run[state].notnull().all():
        mask = runs.backbone_of(run, constants).values
        title = caption(run.assign_coords(filter=runs.filter.name))
        drawing = backbone_drawing(network, mask, title, measures=None, conductivity=D)
        return replace(drawing, layers=(*drawing.layers, cut))
    note = "no backbone: the cube does not keep this relaxed state" if with_backbone else ""
    layers = (
        (_veins(network, D, None),)
        if is_leaf(network)
        else (*_ground(network), _conductivity(network, D))
    )
    return Drawing(network, (*layers, cut), caption(run), note, conductivity=D)


def backbone_drawing(
    network: Network,
    mask: ArrayLike,
    title: str,
    *,
    measures: Mapping[str, float] | None = None,
    conductivity: Floats | None = None,
    existing: Mask | None = None,
) -> Drawing:
    """The edges of `mask`, over any `conductivity`. r, σ and c are computed unless given.

    With `existing`, those edges have one colour and the new ones another.
    """
    kept = np.asarray(mask, bool)
    given = _measures_of(network, kept) if measures is None else measures
    numbers = {str(name): float(y) for name, y in given.items()}
    note = ""
    if not kept.any():
        note = "the backbone is empty"
    elif numbers.get("r") == 0:
        note = "disconnected"
    layers = _ground(network)
    if conductivity is None:
        width = min(2.2, 0.4 * _spacing(network)) if is_leaf(network) else 2.2
        parts = {"backbone": kept}
        if existing is not None:
            parts = {"existing": kept & existing, "new": kept & ~existing}
        lengths = _lengths(network)
        layers += tuple(
            layer(network, name, edges, width, lengths) for name, edges in parts.items()
        )
    elif is_leaf(network):
        layers = (_veins(network, conductivity, kept),)
    else:
        on_top = layer(network, "backbone", kept, 1.6, ("⟨D⟩", conductivity))
        layers += (_conductivity(network, conductivity), on_top)
    return Drawing(network, layers, title, note, kept, numbers, conductivity)


def colored_drawing(drawing: Drawing, colors: ColorScale) -> Drawing:
    """Every edge in the colour of its value, or grey without one. Only the backbone's are wide."""
    network, D, wide = drawing.network, drawing.conductivity, drawing.backbone
    fine = _fine_width(network)
    if D is None:
        width = np.full(network.n_edges, min(2.2, 0.4 * _spacing(network)))
    else:
        wide = _living(network, D) if wide is None else wide
        width = _vein_widths(network, D, wide, min(1.6, 0.3 * _spacing(network)))
    if wide is not None:
        width = np.where(wide, width, fine / 2)
    has_value = np.isfinite(colors.values)
    # The widest come last, so that they lie on top.
    edges = np.flatnonzero(has_value)[np.argsort(width[has_value], kind="stable")]
    u, v, values = network.u[edges], network.v[edges], colors.values[edges]
    colored = Segments(
        network.x[u],
        network.y[u],
        network.x[v],
        network.y[v],
        replace(colors, values=values),
        width[edges],
        to_scale=True,
        name="colors",
        details=[Detail("value", colors.label, values)],
    )
    # The middle of a diverging scale is white, so its edges get a grey rim.
    has_rim = has_value & (colors.palette == DIVERGING)
    rim = np.minimum(width, 1) * has_rim
    grey = layer(network, "edges", ~has_value | has_rim, width + rim, _lengths(network))
    cuts = [part for part in drawing.layers if part.label == "cut"]
    return replace(drawing, layers=(grey, colored, *cuts))


def _measures_of(network: Network, kept: Mask) -> dict[str, float]:
    values = measure_backbones(network, kept[np.newaxis], MEASURES)[0]
    return dict(zip(MEASURES, values.tolist(), strict=True))


def _pixels(network: Network) -> Floats:
    """How long each edge is drawn."""
    (left, right), _ = window(network)
    drawn = np.hypot(*(axis[network.u] - axis[network.v] for axis in (network.x, network.y)))
    return drawn * MAP_SIDE / (right - left)


def _spacing(network: Network) -> float:
    return float(np.median(_pixels(network))) or 1.0


def _widths(network: Network, share: Floats) -> Floats:
    """From shares of the widest. While most edges are alive, all are thinner, lest they merge."""
    ink = _pixels(network) @ share
    return min(WIDEST, _MOST_INK * MAP_SIDE**2 / (ink or 1)) * share


def _conductivity(network: Network, D: Floats) -> Segments:
    width = _widths(network, D / D.max())
    return layer(network, "conductivity ⟨D⟩", width > _THINNEST, width, ("⟨D⟩", D))


def _veins(network: Network, D: Floats, backbone: Mask | None) -> Segments:
    """A leaf's backbone, or else its living edges."""
    shown = _living(network, D) if backbone is None else backbone
    label = "conductivity ⟨D⟩" if backbone is None else "backbone"
    width = _vein_widths(network, D, shown, _fine_width(network))
    return layer(network, label, shown, width, ("⟨D⟩", D))


def _living(network: Network, D: Floats) -> Mask:
    return get_filter("living").mask(network, D, 0, FilterConstants().model_dump())


def _fine_width(network: Network) -> float:
    return min(_FINE_VEIN, 0.15 * _spacing(network))


def _vein_widths(network: Network, D: Floats, shown: Mask, fine: float) -> Floats:
    """A power of ⟨D⟩, of at most 1, under which the weakest tenth of `shown` is still `fine`."""
    share = np.where(shown, D / (D[shown].max(initial=0) or 1), 0)
    weak = np.quantile(share[shown], 0.1) if shown.any() else 1
    power = np.log(fine / WIDEST) / np.log(weak) if 0 < weak < fine / WIDEST else 1
    return _widths(network, share**power).clip(min=fine / 2)


def frequency_drawing(runs: Runs, constants: Labels) -> Drawing:
    """Widths follow the share of the ensemble's backbones that keep an edge."""
    masks = runs.backbones(constants).values
    network, share = from_dataset(runs.ds), masks.mean(axis=0)
    classes = (
        ("under half", (share > 0) & (share < 0.5)),
        ("half or more", (share >= 0.5) & (share < 1)),
        ("always kept", share == 1),
    )
    layers = tuple(
        layer(network, label, shown, 0.4 + 0.5 * WIDEST * share, ("frequency", share))
        for label, shown in classes
    )
    note = _count_in_words(masks) if share.any() else "every backbone is empty"
    return Drawing(network, _ground(network) + layers, runs.title, note)


def change_drawing(runs: Runs, noiseless: Runs, constants: Labels) -> Drawing:
    """Widths follow the share of backbones that gained or lost an edge.

    With random starts, each trajectory is held against the noiseless one from its own start.
    """
    after, before = runs.backbones(constants), noiseless.backbones(constants)
    if has_ensemble_baseline(noiseless.ds):
        after, before = xr.align(after, before, join="inner", exclude=["edge"])
        if not after.sizes["trajectory"]:
            raise InputError(f"{runs.title}: no noiseless network from the same start is stored")
    network, masks, earlier = from_dataset(runs.ds), after.values, before.values
    kept, lost, gained = (
        edges.mean(axis=0) for edges in (masks & earlier, ~masks & earlier, masks & ~earlier)
    )
    layers = [layer(network, "kept", kept > 0, 1.5, ("frequency", kept))]
    for label, share in (("lost", lost), ("gained", gained)):
        width = 0.4 + 0.4 * WIDEST * share
        layers.append(layer(network, label, share > 0, width, (f"share that {label} it", share)))
    note = f"{gained.sum():.3g} edges gained, {lost.sum():.3g} lost"
    if len(masks) > 1:
        note += f" on average, {_count_in_words(masks)}"
    return Drawing(network, (*_ground(network), *layers), runs.title, note)


def _count_in_words(masks: Mask) -> str:
    return f"{len(masks):,} stored {'trajectory' if len(masks) == 1 else 'trajectories'}"
