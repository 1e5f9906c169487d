"""The fitted daily course of a source's head or a valve's setting, where nobody logged it."""

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.hydraulics.scenario import IMPOSED_ON_LINKS, Scenario
from calibra.network.model import Network, Properties


class Profiles:
    """The daily courses of the `reservoirs` and `valves` on which the scenario imposes none."""

    def __init__(self, network: Network, scenario: Scenario, properties: Properties) -> None:
        self._network, self._scenario, self._properties = network, scenario, properties
        self._steps = network.times.daily_steps
        self.reservoirs = self._varied("head_profile", network.reservoirs, scenario.imposed("head"))
        driven = scenario.imposed(*IMPOSED_ON_LINKS).union(scenario.status)
        self.valves = self._varied("setting_profile", network.valves, driven)

    def _varied(self, name: str, elements: Ints, imposed: frozenset[int]) -> Ints:
        if name not in self._properties or not self._properties[name].any():
            return elements[:0]
        varies = self._properties[name].reshape(-1, self._steps).any(axis=1)
        return np.setdiff1d(elements[varies], list(imposed))

    def entries(self, pool: Ints, elements: Ints, time: int | Ints) -> Ints:
        """Return the indices of the `elements`' values at `time`, among those of their `pool`."""
        clock = self._scenario.on_the_clock(np.asarray(time)[..., None])
        step = self._network.times.pattern_periods(clock) % self._steps
        return pool.searchsorted(elements) * self._steps + step

    def base_heads(self, time: int) -> dict[int, float]:
        """Return each reservoir's base head, which its own pattern turns into the one wanted."""
        network, nodes = self._network, self.reservoirs
        if not len(nodes):
            return {}
        shift = self._properties["head_profile"][self.entries(network.reservoirs, nodes, time)]
        multipliers = network.multipliers(self._properties, self._scenario.on_the_clock(time))
        own = multipliers[network.head_pattern[nodes]]
        return _by_element(nodes, self._properties["head"][nodes] + shift / np.where(own, own, 1.0))

    def settings(self, time: int) -> dict[int, float]:
        """Return each varied valve's setting at `time`."""
        if not len(valves := self.valves):
            return {}
        share = self._properties["setting_profile"][
            self.entries(self._network.valves, valves, time)
        ]
        return _by_element(valves, self._properties["setting"][valves] * (1 + share))


def _by_element(elements: Ints, values: Floats) -> dict[int, float]:
    return dict(zip(elements.tolist(), values.tolist(), strict=True))
