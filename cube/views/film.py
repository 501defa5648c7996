"""A film of a network forming, with its measures over time beside it."""

import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cube.analysis.metrics import MEASURES
from cube.analysis.recorded import recorded
from cube.dynamics.activations import Definition
from cube.errors import InputError
from cube.sweep.replaying import one_trajectory, replay
from cube.views import style
from cube.views.figures.panels import draw_network
from cube.views.files import write_file
from cube.views.plotdata.drawings import Drawing, trajectory_drawing
from cube.views.plotdata.films import EARLY, film_times
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.selecting import measure_label

_FRAME_MS, _LAST_FRAME_MS = 120, 2500
_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "text.usetex": False,
}


def animate(
    ds: xr.Dataset,
    out: str | os.PathLike[str],
    frames: int = 60,
    *,
    activations: Mapping[str, Definition] | None = None,
    **labels: Any,
) -> Path:
    """Write a GIF of one trajectory, which `labels` choose as in `replay`.

    A cube's trajectory is simulated again for it. A run with snapshots is shown at those.
    """
    if (path := Path(out)).suffix.lower() != ".gif":
        raise InputError(f"{out}: the name must end in .gif")
    if "time" not in getattr(ds, "dims", ()):
        one = one_trajectory(ds, labels)
        ds = replay(one, film_times(recorded(one).dynamics, frames), activations=activations)
        labels = {"filter": labels.get("filter")}
    runs = [Runs.of(ds.isel(time=at), labels) for at in range(ds.sizes["time"])]
    if runs[0].filter == "deterministic":
        raise InputError("the deterministic filter is for a run's end; choose another for a film")
    drawn = [trajectory_drawing(each, runs[-1].required()[0], {}) for each in runs]
    with matplotlib.rc_context(_RC):
        pictures = list(_pictures(drawn, ds))
    # One palette for all, or the colours would flicker.
    sample = np.vstack([pictures[at] for at in (0, len(pictures) // 3, -1)])
    palette = Image.fromarray(sample).quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (
        Image.fromarray(each).quantize(palette=palette, dither=Image.Dither.NONE)
        for each in pictures
    )
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    first.save(
        buffer := io.BytesIO(), "GIF", save_all=True, append_images=rest, duration=durations, loop=0
    )
    write_file(path, buffer.getvalue())
    return path


def _pictures(drawings: list[Drawing], run: xr.Dataset) -> Iterator[np.ndarray]:
    times = run["time"].values
    figure = Figure(figsize=(8.4, 5.2), dpi=100)
    canvas = FigureCanvasAgg(figure)
    left = figure.add_axes((0.075, 0.1, 0.515, 0.82))
    dots = {}
    for row, name in enumerate(MEASURES):
        ax = figure.add_axes((0.7, 0.66 - 0.28 * row, 0.28, 0.26))
        # A backbone that is still empty or cut has no measures worth a point.
        values = np.array(
            [each.measures[name] if each.measures["r"] else np.nan for each in drawings]
        )
        ax.plot(times, values, color=style.GREY, linewidth=1)
        dots[name] = (
            values,
            ax.plot([], [], "o", color=style.BACKBONE)[0],
            ax.axvline(0, color=style.SKY, zorder=0),
        )
        ax.set_xscale("symlog", linthresh=EARLY / 2, linscale=0.4)
        ax.set(xlim=(0, 1.15 * times[-1] or 1), ylabel=measure_label(name, run))
        ax.set_xticks([0, *(10**k for k in range(10) if 10**k <= times[-1])])
        ax.xaxis.set_major_formatter("{x:g}" if name == MEASURES[-1] else "")
        ax.locator_params(axis="y", nbins=3)
    ax.set_xlabel("time, in 1/γ")
    title = figure.text(0.075, 0.945, "", size=10)
    for at, drawing in enumerate(drawings):
        left.clear()
        draw_network(left, drawing, 7)
        title.set_text(style.plain(drawing.title))
        for values, dot, cursor in dots.values():
            dot.set_data(times[[at]], values[[at]])
            cursor.set_xdata(times[[at, at]])
        canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3]
