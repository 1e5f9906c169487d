"""Impose a scenario's boundaries, hydrant flows, balances and statuses, instant by instant.

A link that a measured flow drives is shut, and the flow is drawn at its start and put in at its
end. Unlike a flow control valve, that serves in either direction, and for a pump.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints, When, sums_by
from calibra.epanet.bulk import fastest
from calibra.epanet.session import Overrides, Session
from calibra.errors import SimulationError
from calibra.hydraulics.demands import Demands
from calibra.hydraulics.instant import NOT_FINITE, Draws, Layout, Solution, solve_instant
from calibra.hydraulics.link_states import LinkStates
from calibra.hydraulics.profiles import Profiles
from calibra.hydraulics.scenario import DRIVING, Scenario
from calibra.network.model import Network, NodeType, Properties

_ENTRIES_A_BATCH = 100_000  # instants times nodes, which keeps a batch's arrays near a megabyte
_LOGGED = ("head", "level", "reset_level", "status", "setting", "pressure")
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
        scenario.imposed("reset_level").union(scenario.levels),
        scenario.imposed("demand").union(balanced),
        nodes_with_dummies(network, scenario),
        tuple(sorted(suspended & variable - scenario.imposed(*DRIVING))),
    )


class Solved(NamedTuple):
    code: int  # EPANET's warning
    solution: Solution
    arrived: Floats


class _Batch(NamedTuple):
    """What is imposed at some times, worked out together."""

    row_at: dict[int, int]
    draws: Draws
    logged: dict[str, list[dict[int, float]]]  # by quantity, row and element


class Conditions:
    def __init__(
        self,
        session: Session,
        scenario: Scenario,
        properties: Properties,
        wide_open: frozenset[int],
        expected: Ints,
    ) -> None:
        """`expected` are the times (s) that will probably be solved, in order."""
        self._session, self._network = session, session.network
        self._scenario, self._expected = scenario, expected
        self._heights = np.append(properties.get("offset", ()), 0.0)
        self._level_errors = properties.get("start_level")
        self._demands = Demands(session.network, scenario, properties)
        self.links = LinkStates(session, scenario, properties, wide_open)
        self._leakage: Floats = np.zeros(self._demands.count)
        self._properties = properties
        self._profiles = Profiles(session.network, scenario, properties)
        network, demands = session.network, self._demands
        links = np.arange(network.link_count)
        self._layout = Layout(
            session.nodes, links, network.devices, demands.district, demands.signs
        )
        draws_vary = demands.count or scenario.extra_demand or scenario.imposed("demand", "flow")
        self._constant_draws = None if draws_vary else self._draws(expected[:1])
        self._batch_length = max(_ENTRIES_A_BATCH // network.node_count, 1)
        self._ahead = self._batch_of(expected[: self._batch_length])

    def solve(self, time: int) -> Solved:
        """Impose what holds at `time`, and solve that instant."""
        batch = self._batch_with(time)
        row = batch.row_at[time]
        logged = {quantity: rows[row] for quantity, rows in batch.logged.items()}
        arrived = self._impose_heads(time, logged)
        settings = logged["setting"] | logged["pressure"] | self._profiles.settings(time)
        self.links.impose(time, logged["status"], settings)
        of_draws = 0 if self._constant_draws else row
        solved = self._solved(batch.draws, of_draws)
        if self.links.follow_dummy_valves():
            self.links.impose(time, logged["status"], settings)
            solved = self._solved(batch.draws, of_draws)
        return Solved(*solved, arrived)

    def _solved(self, draws: Draws, row: int) -> tuple[int, Solution]:
        project, layout = self._session.project, self._layout
        places = 2 * len(layout.nodes) + len(layout.links)
        solution = Solution(
            state=np.empty(places),
            status=np.empty(len(layout.links)),
            setting=np.empty(len(layout.devices)),
            shared=np.empty(len(layout.signs)),
            leakage=self._leakage,
        )
        solve = fastest(solve_instant, places + len(layout.links))
        code = solve(project.toolkit, layout, self._session.extra, draws, row, solution)
        if code == NOT_FINITE:
            raise SimulationError("EPANET's solution is not finite.")
        return project.check(code), solution

    def _batch_with(self, time: int) -> _Batch:
        """Return a batch that has this time. One that a tank or a control adds has its own."""
        if time not in self._ahead.row_at:
            later = self._expected[self._expected.searchsorted(time) :]
            if time not in later[:1]:
                return self._batch_of(np.array([time]))
            self._ahead = self._batch_of(later[: self._batch_length])
        return self._ahead

    def _batch_of(self, times: Ints) -> _Batch:
        draws = self._constant_draws or self._draws(times)
        logged = {quantity: self._logged(quantity, times) for quantity in _LOGGED}
        return _Batch({time: row for row, time in enumerate(times.tolist())}, draws, logged)

    def _draws(self, times: Ints) -> Draws:
        """Return the draws at these times. A transfer is no part of a node's outflow."""
        session, demands, kind = self._session, self._demands, self._network.node_type
        measured, passed = (
            demands.measured(times),
            transferred(self._network, self._scenario, times),
        )
        sharing, metered = demands.sharing(times), demands.metered_totals(times)
        in_full = measured + passed * (kind != NodeType.RESERVOIR)
        fixed = session.at_junctions(sharing.fixed * (demands.district >= 0), in_full)
        for drawn in (fixed, sharing.share):
            session.allow_demands(np.flatnonzero(drawn.any(axis=0)))
        unshared = demands.total(measured + sharing.fixed)
        at_dummies = in_full * (session.has_dummy & (kind == NodeType.JUNCTION))
        arrays = (
            fixed,
            sharing.share,
            at_dummies - passed * (kind != NodeType.TANK),
            unshared,
            np.where(demands.has_begun(times), metered - unshared, np.nan),
            _BALANCE_TOLERANCE * np.abs(metered).max(axis=1, initial=0),
        )
        return Draws(*map(np.ascontiguousarray, arrays))

    def _logged(self, quantity: str, times: Ints) -> list[dict[int, float]]:
        """Return each time's logged values by element, corrected for their loggers' heights."""
        series = self._scenario.series[quantity]
        if not len(series):
            return [{}] * len(times)
        per_height = self._network.units.per_head(quantity)
        heights = self._heights[np.minimum(series.sensors, len(self._heights) - 1)]
        elements, values = series.elements.tolist(), series.at(times) + per_height * heights
        return [dict(zip(elements, row, strict=True)) for row in values.tolist()]

    def _impose_heads(self, time: int, logged: dict[str, dict[int, float]]) -> Floats:
        """Impose heads and levels, and return the level of each tank before it is reset."""
        scenario, resets = self._scenario, self._scenario.series["reset_level"]
        if heads := logged["head"] | self._profiles.base_heads(time):
            self._session.set_heads(np.array(list(heads)), np.array(list(heads.values())))
        levels = dict(logged["level"])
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
        read = np.array(list(logged["reset_level"].values()))
        slacks = resets.slacks(read)
        pulled = np.clip(arrived, read - slacks, read + slacks)
        for i in np.flatnonzero(resets.is_sampled_at(time) & (pulled != arrived)):
            self._session.set_level(resets.elements[i], pulled[i])
        return arrived

    def lift(self) -> None:
        """Undo what a rewind does not."""
        if len(varied := self._profiles.reservoirs):
            self._session.set_heads(varied, self._properties["head"][varied])
