"""Impose a scenario's boundaries, hydrant flows, balances and statuses, instant by instant.

A link that a measured flow drives is shut, and the flow is drawn at its start and put in at its
end. Unlike a flow control valve, that serves in either direction, and for a pump.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, When, sums_by
from calibra.epanet.session import Overrides, Session
from calibra.hydraulics.demands import Demands
from calibra.hydraulics.link_states import LinkStates
from calibra.hydraulics.profiles import Profiles
from calibra.hydraulics.scenario import DRIVING, Scenario
from calibra.network.model import Network, NodeType, Properties

_BALANCE_PASSES = 20  # bounds the solutions of one instant, where leakage is slow to settle
_BALANCE_TOLERANCE = 1e-5  # of the largest metered flow, which is far finer than any meter


def nodes_with_dummies(network: Network, scenario: Scenario) -> tuple[int, ...]:
    """Return the nodes that could not draw a measured flow in full themselves."""
    driven = scenario.series["flow"].elements
    ends = {*network.start[driven].tolist(), *network.end[driven].tolist()}
    if not network.options.pressure_demand:
        return tuple(sorted(ends & network.tank_at.keys()))
    measured = {*ends, *scenario.extra_demand, *scenario.imposed("demand")}
    return tuple(sorted(measured - set(network.reservoirs.tolist())))


def transferred(network: Network, scenario: Scenario, time: When) -> Floats:
    """Return the flow that the links driven by a measured flow take from each node."""
    driven = scenario.series["flow"]
    flows, ends = driven.at(time), (network.start[driven.elements], network.end[driven.elements])
    return sums_by(np.concatenate(ends), np.concatenate([flows, -flows], -1), network.node_count)


def overrides_for(
    network: Network, scenario: Scenario, suspended: frozenset[int], variable: frozenset[int]
) -> Overrides:
    """Return what a session must have built in to run `scenario`; see `variable_links`."""
    balanced = (node for balance in scenario.balances for node in balance.nodes.tolist())
    return Overrides(
        suspended,
        scenario.imposed("head", "level"),
        scenario.imposed("demand").union(balanced),
        nodes_with_dummies(network, scenario),
        tuple(sorted(suspended & variable - scenario.imposed(*DRIVING))),
    )


class Solved(NamedTuple):
    code: int  # EPANET's warning
    outflows: Floats
    shared: Floats
    arrived: Floats


class Conditions:
    def __init__(
        self,
        session: Session,
        scenario: Scenario,
        properties: Properties,
        wide_open: frozenset[int],
    ) -> None:
        self._session, self._network = session, session.network
        self._scenario = scenario
        self._heights = np.append(properties.get("offset", ()), 0.0)
        self._level_errors = properties.get("start_level")
        self._demands = Demands(session.network, scenario, properties)
        self.links = LinkStates(session, scenario, properties, wide_open)
        self._leakage: Floats = np.zeros(self._demands.count)
        self._properties = properties
        self._profiles = Profiles(session.network, scenario, properties)

    def solve(self, time: int) -> Solved:
        """Impose what holds at `time`, and solve that instant."""
        arrived = self._impose_heads(time)
        statuses = self._logged("status", time)
        settings = self._logged("setting", time) | self._logged("pressure", time)
        settings |= self._profiles.settings(time)
        self.links.impose(time, statuses, settings)
        solved = self._balanced(time)
        if self.links.follow_dummy_valves():
            self.links.impose(time, statuses, settings)
            solved = self._balanced(time)
        return Solved(*solved, arrived)

    def _balanced(self, time: int) -> tuple[int, Floats, Floats]:
        """Return EPANET's warning code, the outflows and the DMAs' shared flows.

        What leaks from a balanced district, or what low pressure withholds, shows only in the
        solution. So the instant is solved again until the district's outflow is the metered one.
        """
        demands, measured = self._demands, self._demands.measured(time)
        passed = transferred(self._network, self._scenario, time)
        shared: Floats = np.zeros(demands.count)
        if not demands.count:
            return *self._solved(0 * measured, measured, passed), shared
        sharing, metered = demands.sharing(time), np.abs(demands.metered_totals(time))
        unshared = demands.total(measured + sharing.fixed)
        for _ in range(_BALANCE_PASSES):
            shared = demands.left_to_share(time, unshared + self._leakage)
            asked = demands.unmeasured(sharing, shared) * (demands.district >= 0)
            code, outflows = self._solved(asked, measured, passed)
            earlier, self._leakage = self._leakage, demands.total(outflows) - unshared - shared
            if (np.abs(self._leakage - earlier) <= _BALANCE_TOLERANCE * metered.max()).all():
                break
        return code, outflows, shared

    def _solved(self, asked: Floats, measured: Floats, passed: Floats) -> tuple[int, Floats]:
        """Return EPANET's warning code and the outflows, of which a transfer is no part."""
        session, is_reservoir = self._session, self._network.node_type == NodeType.RESERVOIR
        session.draw(asked, measured + passed * ~is_reservoir)
        code = session.project.solve()
        return code, session.outflows() - passed * (self._network.node_type != NodeType.TANK)

    def _logged(self, quantity: str, time: int) -> dict[int, float]:
        """Return the logged values by element, each corrected for its logger's height."""
        series = self._scenario.series[quantity]
        if not len(series):
            return {}
        per_height = self._network.units.per_head(quantity)
        heights = self._heights[np.minimum(series.sensors, len(self._heights) - 1)]
        values = series.at(time) + per_height * heights
        return dict(zip(series.elements.tolist(), values.tolist(), strict=True))

    def _impose_heads(self, time: int) -> Floats:
        """Impose heads and levels, and return the level of each tank before it is reset."""
        scenario, resets = self._scenario, self._scenario.series["reset_level"]
        if heads := self._logged("head", time) | self._profiles.base_heads(time):
            self._session.set_heads(np.array(list(heads)), np.array(list(heads.values())))
        levels = self._logged("level", time)
        if time == scenario.begin:
            levels |= scenario.levels
            if self._level_errors is not None:
                for tank, slot in scenario.level_slots.items():
                    levels[tank] += self._level_errors[slot]
        for node, level in levels.items():
            self._session.set_level(node, level)
        if not len(resets):
            return np.zeros(0)
        arrived = self._session.levels(resets.elements)
        logged = np.array(list(self._logged("reset_level", time).values()))
        slacks = resets.slacks(logged)
        pulled = np.clip(arrived, logged - slacks, logged + slacks)
        for i in np.flatnonzero(resets.is_sampled_at(time) & (pulled != arrived)):
            self._session.set_level(resets.elements[i], pulled[i])
        return arrived

    def lift(self) -> None:
        """Undo what a rewind does not."""
        for node in self._scenario.imposed("reset_level").union(self._scenario.levels):
            self._session.set_level(node, self._network.tank_at[node].initial_level)
        if len(varied := self._profiles.reservoirs):
            self._session.set_heads(varied, self._properties["head"][varied])
