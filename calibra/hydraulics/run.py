"""The states that a run went through, and their values at sensors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.epanet.codes import State
from calibra.hydraulics.scenario import Scenario
from calibra.network.model import Network, Properties
from calibra.network.probes import Probes


@dataclass(frozen=True, eq=False)
class Run:
    """Arrays have a row for each instant that EPANET solved, the lead-in included."""

    network: Network
    scenario: Scenario
    properties: Properties
    times: Ints
    state: Floats  # (instants, 2 nodes + links): heads, outflows, then flows
    status: Ints  # (instants, links), as `State`
    setting: Floats  # (instants, devices)
    codes: Ints  # EPANET's warning at each instant
    imbalance: Floats  # the solver's last relative change of flow
    most_trials: int

    @property
    def head(self) -> Floats:
        return self.state[:, : self.network.node_count]

    @property
    def outflow(self) -> Floats:
        """Demand and leakage at a junction; net inflow at a tank or a reservoir."""
        return self.state[:, self.network.node_count : 2 * self.network.node_count]

    @property
    def flow(self) -> Floats:
        return self.state[:, 2 * self.network.node_count :]

    @cached_property
    def pressure(self) -> Floats:
        network = self.network
        return np.asarray((self.head - network.elevation) * network.units.pressure_per_head)

    @cached_property
    def is_open(self) -> Bools:
        return self.status > State.CLOSED

    def asked(self, time: int) -> Floats:
        """The demand that each node asks for, whether or not the pressure lets it have it."""
        demands = self.network.demands(self.properties, time)
        demands[list(self.scenario.imposed("demand"))] = 0.0
        for node, flow in self.scenario.added_demands(time).items():
            demands[node] += flow
        return demands

    def instant(self, times: Floats) -> Ints:
        """The row that is in force at each of `times`."""
        return np.maximum(self.times.searchsorted(times, side="right") - 1, 0)

    def bracket(self, probes: Probes) -> tuple[Ints, Floats]:
        """For each probe, the instant before it and the weight of the instant after.

        Values are linear between instants, except that a step which ends with a pump or valve
        switching holds its first value: what follows the switch says nothing of what came before.
        Tank levels never jump, so they are always interpolated.
        """
        before = self.instant(probes.time)
        return before, np.asarray((probes.time - self.times[before]) * self.ramp(probes, before))

    def ramp(self, probes: Probes, before: Ints) -> Floats:
        """The rate at which the weight of the next instant grows: 0 where the value is held."""
        rate = np.append(1 / np.diff(self.times), 0.0)[before]
        return np.where(self._switches[before] & ~probes.reads_tank(self.network), 0.0, rate)

    @cached_property
    def _switches(self) -> Bools:
        return np.append((self.is_open[1:] != self.is_open[:-1]).any(axis=1), False)

    def sample(self, probes: Probes) -> Floats:
        before, weight = self.bracket(probes)
        after = np.minimum(before + 1, len(self.times) - 1)
        column = probes.state_index(self.network)
        value = (1 - weight) * self.state[before, column] + weight * self.state[after, column]
        return probes.from_state(self.network, value)

    @cached_property
    def movable_switches(self) -> Ints:
        """The instants at which a link switches off the clock, so probably at a tank's bidding."""
        instants = np.flatnonzero(self._switches) + 1
        times, clock = self.times[instants], self.network.times
        on_clock = (times % clock.report_step == 0) | (times % clock.pattern_step == 0)
        return np.asarray(instants[~on_clock & ~np.isin(times, self.scenario.breaks())])
