"""A model: a network, an activation and the settings, with what follows from the three together."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cube.dynamics import samples
from cube.dynamics.activations import Activation
from cube.dynamics.schedules import Schedules, check_edge_names, edge_values
from cube.dynamics.settings import LEAST_FLOOR, Dynamics
from cube.network.graph import Network
from cube.support.arrays import Floats
from cube.support.errors import InputError

#: The default floor over D0. At the default D0 that is 1e-12.
_FLOOR_OVER_D0 = 2e-12
#: It is raised to the first share of the thickest possible edge, above the flows' rounding. It is
#: then lowered to the second share of the thinnest needed edge, but never below the third share of
#: the thickest, which the solvers can still carry.
_ABOVE_ROUNDING, _BELOW_THINNEST, _WITHIN_REACH = 1e-15, 1e-8, 1e-22
#: Float32 keeps to its least floor where that is below this share of the thinnest edge and of D0.
_FLOAT32_ACCURACY = 1e-5
#: Kinds of edge on which a formula is sampled for a fall. With more, it is watched as it runs.
_SAMPLED_EDGES = 5_000


@dataclass(frozen=True)
class Model:
    network: Network
    activation: Activation
    dynamics: Dynamics

    @functools.cached_property
    def schedules(self) -> Schedules:
        return Schedules(self.network, self.dynamics)

    @functools.cached_property
    def activation_values(self) -> dict[str, Floats]:
        """The values along the edges that the activation names."""
        return edge_values(self.network, self.activation.parsed.edge_names)

    @functools.cached_property
    def activation_names_time(self) -> bool:
        return "t" in self.activation.parsed.variables

    @functools.cached_property
    def is_steady(self) -> bool:
        """Whether a noiseless run takes the same step at all times."""
        timed = self.schedules.timed - {"alpha_factor"} or self.activation_names_time
        return not timed and not self.dynamics.demands_per_step

    @functools.cached_property
    def may_overshoot(self) -> bool:
        """Whether f may fall as D or Q rises. It then pulls an edge back, as the decay does."""
        if self.activation.kind == "custom":
            f = np.array((self.activation.samples or ())[: len(samples.SAMPLE_FLOWS)], float)
        elif self.activation.kind != "formula":
            return False
        else:
            names, values = self.activation.parsed.edge_names, self.activation_values.values()
            kinds = np.unique([*values], axis=1) if names else np.empty((0, 1))
            if {"D", "t"} & {*self.activation.parsed.variables} or kinds.shape[1] > _SAMPLED_EDGES:
                return True
            Q = np.repeat(samples.SAMPLE_FLOWS[:, None], kinds.shape[1], axis=1)
            f = self.activation(Q, **dict(zip(names, kinds, strict=True)))
        with np.errstate(invalid="ignore"):
            return bool((f[:-1] - f[1:] > 1e-9 * np.abs(f[1:])).any())

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, dynamics=self.dynamics.model_copy(update=changes))

    def relaxing(self, time: float) -> Self:
        """The model of the deterministic filter's run, after one that ended at `time`."""
        activation = self.activation
        if self.activation_names_time:
            activation = activation.model_copy(update={"formula": activation.parsed.text_at(time)})
        return replace(self, activation=activation, dynamics=self.dynamics.relaxing(time))

    def start(self) -> Floats:
        """D0 along the edges."""
        return np.broadcast_to(self.schedules.values("D0")[0], self.network.n_edges)

    def floor(self, I0: ArrayLike) -> Floats:
        """The least conductivity at each demand strength. It needs no custom activation's function.

        The default is proportional to D0 and f together, so results do not depend on their unit.
        """
        if self.dynamics.floor is not None:
            return np.full(np.shape(I0), self.dynamics.floor)
        strengths, which = np.unique(np.asarray(I0, float), return_inverse=True)
        floors = np.array([self._default_floor(strength) for strength in strengths])
        return floors[which].reshape(np.shape(I0))

    def _default_floor(self, I0: float) -> float:
        """From the D at which an edge rests that carries the weakest demand, or all of them."""
        dynamics, weight, D0 = self.dynamics, self.network.weight, self.start().max()
        drawn = dynamics.demands_per_step
        loads = [1, drawn] if drawn else [weight[weight > 0].min(), weight.sum()]
        a, b = (np.abs(self.schedules.values(key)).max() or 1 for key in ("I0_factor", "decay"))
        Q = I0 * a * np.array(loads, float)[:, None]
        with np.errstate(all="ignore"):
            if self.activation.kind == "custom":
                f = samples.estimate(self.activation.samples or (), Q)
            else:
                f = self.activation(Q, np.array(D0), t=np.zeros(()), **self.activation_values)
            resting = np.abs(f) / (dynamics.gamma * b)
        resting = resting[np.isfinite(resting) & (resting > 0)]
        thinnest, thickest = resting.min(initial=np.inf), resting.max(initial=0)
        floor = max(_FLOOR_OVER_D0 * D0, _ABOVE_ROUNDING * thickest)
        floor = min(floor, _BELOW_THINNEST * thinnest)
        if (least := LEAST_FLOOR[dynamics.precision]) <= _FLOAT32_ACCURACY * min(thinnest, D0):
            floor = max(floor, least)
        return float(max(floor, _WITHIN_REACH * thickest, LEAST_FLOOR["float64"]))

    def check(
        self,
        name: str = "",
        *,
        steps: tuple[int, int] | None = None,
        constants: Iterable[str] = (),
    ) -> None:
        """Refuse what cannot run. `name` is the activation's, and `constants` those at hand.

        A run that goes on from another gives `steps`: its first, and its first with held flows.
        """
        network, activation, dynamics = self.network, self.activation, self.dynamics
        who = f"activation {name!r}" if name else "the activation"
        others = ["Q", "D", "t", "pi", *constants, *(activation.formula_constants or ())]
        check_edge_names(network, who, activation.parsed.edge_names, others)
        if network.fluctuation is not None and dynamics.demands_per_step:
            raise InputError(
                f"network {network.name!r} has fluctuating demands, whose variance already stands "
                "for all that they may do; remove either fluctuation or demands_per_step"
            )
        if network.fluctuation is not None and activation.norm == 1:
            raise InputError(
                f"network {network.name!r} has fluctuating demands, and {who} takes the one-norm "
                "of the flows. A fluctuation gives only a variance, which fixes the mean of Q² but "
                "not that of |Q|; use 'two_norm', or define the activation with norm = 2"
            )
        if dynamics.solve_every > 1 and self.activation_names_time:
            raise InputError(
                f"{who} names t, and held flows cannot be corrected across its changes; set "
                "solve_every = 1"
            )
        _check_schedules(network, dynamics, *(steps or (0, dynamics.exact_steps)), tuple(constants))


@functools.lru_cache(maxsize=16)
def _check_schedules(network: Network, dynamics: Dynamics, *arguments: Any) -> None:
    Schedules(network, dynamics).check(*arguments)
