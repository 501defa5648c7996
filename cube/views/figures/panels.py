"""Draw one map, curve or network onto given Axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, NullFormatter

from cube.views import style
from cube.views.plotdata import naming, scenery
from cube.views.plotdata.drawings import SIZE, Drawing
from cube.views.plotdata.planes import COARSE, DISCONNECTED, ZERO, Plane
from cube.views.plotdata.profiles import Cut, Distribution
from cube.views.plotdata.scales import Axis
from cube.views.style import plain

#: How many digits fit along the narrowest panel.
_CHARACTERS = 24
_MARKERS = {"circle": "o", "x": "x", "square_x": "X", "triangle": "^", "inverted_triangle": "v"}
_SLANTED: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}


def set_axis(ax: Axes, side: str, axis: Axis) -> None:
    """Give side "x" or "y" its scale, limits, label and ticks."""
    ax.set(**{f"{side}scale": "log" if axis.log else "linear"})
    drawn = ax.xaxis if side == "x" else ax.yaxis
    texts = [axis.text(tick) for tick in axis.ticks]
    room = np.diff(axis.place(axis.ticks)) / np.ptp(axis.place(axis.limits)) * _CHARACTERS
    crowded = side == "x" and (room < max(map(len, texts))).any()
    drawn.set_ticks(axis.ticks, texts, **(_SLANTED if crowded else {}))
    drawn.set_minor_formatter(NullFormatter())
    ax.set(**{f"{side}lim": axis.limits, f"{side}label": axis.label})


def _points_wide(ax: Axes) -> float:
    return float(min(ax.bbox.width, ax.bbox.height) * 72 / ax.figure.dpi)


def _colorbar(ax: Axes, mesh: Any, label: str) -> None:
    """An end is pointed where values lie beyond it."""
    values, (low, high) = mesh.get_array().compressed(), mesh.get_clim()
    extend = ("neither", "min", "max", "both")[(values < low).any() + 2 * (values > high).any()]
    bar = ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.03, extend=extend)
    bar.ax.yaxis.set_major_formatter(lambda value, _: f"{value:.4g}".replace("-", "−"))


def draw_plane(ax: Axes, plane: Plane) -> None:
    """A phase diagram with its colour bar. The marks and the contour are labelled for a legend."""
    ax.set_facecolor(style.BLANK)
    mesh = ax.pcolormesh(
        plane.x.edges,
        plane.y.edges,
        np.ma.masked_invalid(plane.values),
        cmap=style.DIVERGING if plane.diverging else style.SEQUENTIAL,
        clim=plane.limits,
        rasterized=True,
    )
    _colorbar(ax, mesh, plane.label)
    if len((contour := plane.zero_contour())[0]):
        ax.plot(*contour, color="black", linewidth=0.8, label=ZERO)
    for marks in (each for each in plane.marks() if len(each.x)):
        size = 1.4 * marks.size * _points_wide(ax)
        # Matplotlib has no crossed square, so that becomes a bold cross with a pale edge.
        fill, line = ("black", "white") if marks.shape == "square_x" else (marks.fill, marks.line)
        look: Any = {"mfc": fill, "mec": line or "none", "mew": max(0.12 * size, 0.35) * bool(line)}
        ax.plot(marks.x, marks.y, _MARKERS[marks.shape], ms=size, label=marks.label, **look)
    ax.text(0.5, 0.5, plane.note, transform=ax.transAxes, ha="center", va="center")
    set_axis(ax, "x", plane.x)
    set_axis(ax, "y", plane.y)


def draw_distribution(ax: Axes, found: Distribution) -> None:
    ax.set_facecolor(style.BLANK)
    mesh = ax.pcolormesh(
        found.I0.edges,
        found.bins,
        np.ma.masked_invalid(found.shares),
        cmap=style.DENSITY,
        clim=found.limits,
        rasterized=True,
    )
    _colorbar(ax, mesh, "Π (%)")
    dots: Any = {
        "markersize": 3.5 if len(found.mean) <= 20 else 0,
        "markeredgecolor": "white",
        "markeredgewidth": 0.4,
        "linewidth": 1,
    }
    ax.plot(found.I0.values, found.mean, "o-", color=style.BLACK, label="mean", **dots)
    ax.plot(
        found.I0.values, found.noiseless, "D--", color=style.VERMILION, label="noiseless", **dots
    )
    if found.disconnected.any():
        ax.plot(*found.crosses, "x", color="black", ms=3, mew=0.6, label=DISCONNECTED)
    ax.set(ylabel=found.label, ylim=(found.bins[0], found.bins[-1]))
    set_axis(ax, "x", found.I0)


def draw_cut(ax: Axes, cut: Cut, label: str, color: str | None = None) -> None:
    """Without a `color`, each further cut on the Axes takes the next."""
    x, earlier = cut.axis.values, [line for line in ax.lines if line.get_gid() == "cut"]
    color = color or style.COLORS[len(earlier) % len(style.COLORS)]
    ax.plot(x, cut.noiseless, "--", color=style.GREY, linewidth=0.8)
    ax.fill_between(x, cut.low, cut.high, color=color, alpha=0.2, linewidth=0)
    ax.vlines(x, cut.low, cut.high, color=color, linewidth=0.5)
    ax.plot(x, cut.values, "o-", color=color, ms=3, linewidth=1, label=plain(label), gid="cut")
    if cut.coarse.any():
        ax.plot(
            x[cut.coarse], cut.values[cut.coarse], "^", mfc=style.ORANGE, mec="black", label=COARSE
        )
    ax.set_ylabel(cut.label)
    every = np.unique(np.concatenate([x, *(np.ravel(line.get_xdata()) for line in earlier)]))
    set_axis(ax, "x", Axis.of(cut.axis.name, every, cut.axis.log))


def draw_network(ax: Axes, drawing: Drawing, font_size: float = 5.5) -> None:
    """A network's layers and terminals. A `font_size` of 0 leaves the names out."""
    network, (xlim, ylim) = drawing.network, scenery.window(drawing.network)
    scale = _points_wide(ax) / SIZE
    for patch in scenery.patches(network):
        rings = [Path(ring, closed=True) for rings in patch.polygons for ring in rings]
        look: Any = {"facecolor": patch.fill, "edgecolor": patch.border or "none"}
        ax.add_artist(PathPatch(Path.make_compound_path(*rings), linewidth=0.7 * scale, **look))
    for layer in drawing.layers:
        segments = np.column_stack(list(drawing.ends(layer).values())).reshape(-1, 2, 2)
        lines = LineCollection(
            list(segments),
            linewidths=scale * layer.width,
            colors=layer.color,
            capstyle="round",
            label=layer.label,
        )
        ax.add_collection(lines)
    ax.plot(
        network.x[network.terminals],
        network.y[network.terminals],
        "o",
        color="black",
        markersize=1.2 * scale * naming.dot_size(network),
        markeredgecolor="white",
        markeredgewidth=0.5 * scale,
    )
    if font_size:
        names = naming.place_names(network, font_size / _points_wide(ax))
        halo = [withStroke(linewidth=0.3 * font_size, foreground="white")]
        for x, y, text in zip(names.x, names.y, names.text, strict=True):
            ax.text(x, y, plain(text), size=font_size, ha="center", va="center", path_effects=halo)
    if bar := scenery.scale_bar(network):
        ax.hlines(bar.y, bar.left, bar.right, "black", linewidth=2 * scale)
        above: Any = {"xytext": (0, 1.5), "textcoords": "offset points", "va": "bottom"}
        ax.annotate(bar.text, (bar.left, bar.y), size=font_size or 5.5, **above)
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel=plain(drawing.summary))
    if scenery.has_axes(network):
        # The label under the picture is the summary's, so each tick carries the unit.
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(lambda km, _: f"{km:,g} km".replace("-", "−"))
        ax.tick_params(labelsize=font_size or 5.5, color=style.GREY, length=2)
    else:
        ax.set(xticks=[], yticks=[])
    ax.spines[:].set_color(style.BLANK)
