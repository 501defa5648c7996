"""Put every claim to the test."""

from collections.abc import Mapping

import xarray as xr

from cube.claims import noiseless, numerics, thresholds, two_norm
from cube.claims.evidence import Evidence
from cube.claims.verdicts import Claim
from cube.errors import InputError


def ranked(cubes: Mapping[str, xr.Dataset]) -> list[Evidence]:
    """The main cube, which is the one with the most results, comes first."""
    if not cubes:
        raise InputError("a report needs at least one cube")
    found = [Evidence(name, ds) for name, ds in cubes.items()]
    main = max(found, key=lambda each: each.size)
    return [main, *(each for each in found if each is not main)]


def claims_on(cubes: list[Evidence]) -> list[Claim]:
    main, *others = cubes
    return [
        noiseless.independent_of_demand(main),
        noiseless.rising_in_steps(main),
        two_norm.ratio_alone(main),
        two_norm.resonance([each for each in cubes if not numerics.varied_key(main, each)]),
        two_norm.relaxes_back(main),
        thresholds.noise_helps(main),
        thresholds.filters_agree(main),
        numerics.settled(main, others),
    ]


def assess(cubes: Mapping[str, xr.Dataset]) -> list[Claim]:
    """The eight claims, tested on cubes that differ in layout or dynamics."""
    return claims_on(ranked(cubes))
