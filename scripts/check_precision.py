"""Is float32 safe? Flow errors on evolved states, and paired ensembles under the same noise."""

import argparse

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import cube
from cube.analysis.filters import backbone_mask
from cube.analysis.metrics import measure_backbones
from cube.dynamics import BUILT_IN, Dynamics, Label, evolve
from cube.dynamics.solvers import make_solver

I0 = {"two_norm": 0.045, "hill_1.6": 0.02, "hill_2": 0.04, "relu": 0.004}


def flow_error(network: cube.Network, norm: int, D: np.ndarray) -> float:
    """The largest error of a float32 flow, over the largest flow, in any of the states."""
    worst = 0.0
    for state in D.astype(np.float32):
        single, double = (
            make_solver("compiled", network, norm, each).bind(
                np.ones(1), state[:, None].astype(each), lambda: None
            )(state[:, None].astype(each))
            for each in ("float32", "float64")
        )
        worst = max(worst, np.abs(single - double).max() / double.max())
    return worst


def row(network: cube.Network, name: str, strength: float, alpha: float, count: int) -> str:
    activation = BUILT_IN[name]
    labels = [Label(0, name, strength, 0.0, 0)]
    labels += [Label(0, name, strength, alpha, index) for index in range(count)]
    D = np.array(
        [
            evolve(network, activation, Dynamics.model_validate({"precision": each}), labels)[:, 0]
            for each in ("float64", "float32")
        ]
    )
    kind = "disparity" if network.is_grid else "cutoff"
    masks = backbone_mask(
        network, kind, D, 1e-12, offset=0.05, beta=activation.beta, threshold=0.05
    )
    double, single = measure_backbones(network, masks)
    change = 100 * (single - double)[1:] / double[0]
    mean, reach = change.mean(axis=0), stats.t.ppf(0.975, count - 1) * stats.sem(change)
    differing = (masks[0] != masks[1]).any(axis=1)
    cells = [
        name,
        f"{flow_error(network, activation.norm, D[0]):.0e}",
        f"{np.abs(D[0] - D[1]).max() / D[0].max():.0e}",
    ]
    cells += [f"{differing.sum()} of {len(labels)}"]
    cells += [f"{m:+.3f} ± {r:.3f} %" for m, r in zip(mean, reach, strict=True)]
    return f"| {' | '.join(cells)} | {'yes' if (abs(mean) + reach < 1).all() else 'no'} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="tokyo")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on Tokyo's I0 values")
    parser.add_argument("--alpha", type=float, default=1e-3)
    parser.add_argument("--trajectories", type=int, default=31)
    arguments = parser.parse_args()
    network = cube.load_network(arguments.network)
    print(
        "| activation | flow error | ⟨D⟩ error | backbones that differ | r | σ | c | within 1 % |"
    )
    print("| --- " * 8 + "|")
    for name, each in I0.items():
        strength = each * arguments.scale
        print(row(network, name, strength, arguments.alpha, arguments.trajectories), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
