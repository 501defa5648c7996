"""Claim (i): noise is a resource. It is one only if a larger I0 would not do as well."""

from cube.claims.evidence import Evidence
from cube.claims.thresholds import along_I0, gain_in, with_thresholds
from cube.claims.verdicts import MARGIN, Check, Claim, of_part


def worth_its_cost(cubes: list[Evidence]) -> Claim:
    checks, maps = [], []
    for name, cube, key in with_thresholds(cubes):
        cells = cube.at_equal_cost(key)
        # A coarse front flatters noise, so it can rule a gain out, but cannot show one.
        gains = (cells["r_sign"] > 0) & (cells["r_low"] > MARGIN) & ~cells["coarse"].astype(bool)
        lacking = Check(f"{name}: needs noisy cells within the noiseless front")
        checks += of_part(name, [gain_in(name, cells, gains) if len(cells) else lacking])
        maps += [(name, cells, gains, cube.noisy_labels(key))] if len(cells) else []
    return Claim(
        "i",
        "Noise is a resource: it gives networks that are more robust than any noiseless one of "
        "the same cost.",
        "For each Hill and ReLU activation, some cell's gain in r over the noiseless front is "
        "significant, with its whole interval above 2 %, where the front is not coarse. This fails "
        "if no cell of 5 or more I₀ within the front leaves room for 2 %. The two-norm's noiseless "
        "runs all have one cost, so (d) is its test.",
        checks,
        along_I0(maps, "Δr / r₀ at equal cost (%)"),
    )
