"""Draw the README's pictures from the sample."""

from pathlib import Path

import matplotlib

import cube
from cube.views.figures.panels import draw_network, draw_plane
from cube.views.figures.sheets import RC, add_legend, grid
from cube.views.plotdata.drawings import trajectory_drawing
from cube.views.plotdata.planes import load_plane
from cube.views.plotdata.runs import Runs

PICTURE = Path(__file__).parents[1] / "docs" / "sample.png"


def draw() -> None:
    ds = cube.open_cube("sample")
    cell = {"activation": "hill_2", "I0": 0.04, "alpha": 0.002}
    figure, ((left, right),) = grid(1, 2, 3.1)
    draw_plane(left, load_plane(ds, "r", "relative", activation="hill_2"))
    draw_network(right, trajectory_drawing(Runs.of(ds, cell), 0, {}))
    left.set_title("Where noise changes robustness (hill_2)")
    right.set_title(f"One network at I₀ = {cell['I0']}, α = {cell['alpha']}")
    add_legend(figure).savefig(PICTURE, dpi=170)


if __name__ == "__main__":
    with matplotlib.rc_context(RC):
        draw()
