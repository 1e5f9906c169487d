"""Impose a scenario's boundaries, hydrant flows, balances and statuses, instant by instant.

A link that a measured flow drives is shut, and the flow is drawn at its start and put in at its
end. Unlike a flow control valve, that serves in either direction, and for a pump.
"""

import numpy as np

from calibra.arrays import Floats
from calibra.epanet.codes import Link
from calibra.epanet.session import Overrides, Session
from calibra.hydraulics.demands import Demands
from calibra.hydraulics.scenario import Scenario
from calibra.network.model import LinkType, Network, NodeType, Properties

_BALANCE_PASSES, _BALANCE_TOLERANCE = 20, 1e-5


def overrides_for(network: Network, scenario: Scenario, suspended: frozenset[int]) -> Overrides:
    """What a session must have built in to run `scenario`."""
    driven = scenario.series["flow"].elements
    ends = {*network.start[driven].tolist(), *network.end[driven].tolist()}
    tapped = ends & network.tank_at.keys()
    if network.options.pressure_demand:
        measured = {*ends, *scenario.extra_demand, *scenario.imposed("demand")}
        tapped = measured - set(network.reservoirs.tolist())
    balanced = (node for balance in scenario.balances for node in balance.nodes.tolist())
    return Overrides(
        suspended,
        scenario.imposed("head", "level"),
        scenario.imposed("demand").union(balanced),
        tuple(sorted(tapped)),
    )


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
        self._properties = properties
        self._wide_open = wide_open
        self._heights = np.append(properties.get("offset", ()), 0.0)
        self._demands = Demands(session.network, scenario, properties)
        self._links: dict[int, tuple[bool, float | None]] = {}
        self._leakage = np.zeros(self._demands.count)

    def solve(self, time: int) -> tuple[int, Floats, Floats]:
        """Solve one instant. Gives EPANET's warning code, the outflows, and the shared flows.

        What leaks from a balanced district, or what low pressure withholds, shows only in the
        solution. So the instant is solved again until the district's outflow is the metered one.
        """
        self._impose_heads(time)
        self._impose_links(time)
        demands, measured = self._demands, self._demands.measured(time)
        transferred, shared = self._transferred(time), np.zeros(demands.count)
        if not demands.count:
            return *self._solved(0 * measured, measured, transferred), shared
        sharing, metered = demands.sharing(time), demands.metered_totals(time)
        unshared = demands.total(measured + sharing.fixed)
        for _ in range(_BALANCE_PASSES):
            shared = np.maximum(metered - unshared - self._leakage, 0.0) * demands.is_balanced(time)
            asked = demands.unmeasured(sharing, shared) * (demands.district >= 0)
            code, outflows = self._solved(asked, measured, transferred)
            earlier, self._leakage = self._leakage, demands.total(outflows) - unshared - shared
            if (np.abs(self._leakage - earlier) <= _BALANCE_TOLERANCE * metered.max()).all():
                break
        return code, outflows, shared

    def _solved(self, asked: Floats, measured: Floats, transferred: Floats) -> tuple[int, Floats]:
        """EPANET's warning code and the outflows, of which a transfer is no part."""
        session, is_reservoir = self._session, self._network.node_type == NodeType.RESERVOIR
        session.draw(asked, measured + transferred * ~is_reservoir)
        code = session.project.solve()
        return code, session.outflows() - transferred * (self._network.node_type != NodeType.TANK)

    def _transferred(self, time: int) -> Floats:
        """What the links that a flow drives take from each node."""
        driven, network = self._scenario.series["flow"], self._network
        taken = np.zeros(network.node_count)
        if len(driven):
            flows = driven.at(time)
            np.add.at(taken, network.start[driven.elements], flows)
            np.add.at(taken, network.end[driven.elements], -flows)
        return taken

    def _logged(self, quantity: str, time: int) -> dict[int, float]:
        """By element. A logger that sits higher reads lower, so its height is added."""
        series = self._scenario.series[quantity]
        if not len(series):
            return {}
        per_height = self._network.units.pressure_per_head if quantity == "pressure" else 1.0
        heights = self._heights[np.minimum(series.sensors, len(self._heights) - 1)]
        values = series.at(time) + per_height * heights
        return dict(zip(series.elements.tolist(), values.tolist(), strict=True))

    def _impose_heads(self, time: int) -> None:
        if heads := self._logged("head", time):
            self._session.set_heads(np.array(list(heads)), np.array(list(heads.values())))
        levels = self._logged("level", time)
        if time == self._scenario.begin:
            levels |= self._scenario.levels
        for node, level in levels.items():
            self._session.set_level(node, level)

    def _impose_links(self, time: int) -> None:
        scenario = self._scenario
        is_open = {link: value > 0 for link, value in self._logged("status", time).items()}
        settings = self._logged("setting", time) | self._logged("pressure", time)
        if time >= scenario.begin:
            is_open |= scenario.status
        is_open |= dict.fromkeys(scenario.series["flow"].elements.tolist(), False)
        if time == scenario.begin:
            for link, runs in scenario.first_status.items():
                self._set_link(link, runs, None)
        for link in is_open.keys() | settings.keys():
            wanted = is_open.get(link, True), settings.get(link)
            if self._links.get(link) != wanted:
                self._set_link(link, *wanted)
                self._links[link] = wanted

    def _set_link(self, link: int, is_open: bool, setting: float | None) -> None:
        kind, project = self._network.link_type[link], self._session.project
        has_setting = kind not in (LinkType.PIPE, LinkType.GPV) and link not in self._wide_open
        if setting is None and has_setting:
            # A plain "open" would run a pump at speed 1 and stop a valve from regulating.
            setting = float(self._properties["setting"][link])
        if is_open and setting is not None:
            project.call("setlinkvalue", link + 1, Link.SETTING, max(setting, 0.0))
        else:
            project.call("setlinkvalue", link + 1, Link.STATUS, float(is_open))

    def lift(self) -> None:
        """Undo what a rewind does not."""
        for node in self._scenario.levels:
            self._session.set_level(node, self._network.tank_at[node].initial_level)
