"""Impose a scenario's boundaries, hydrant flows and statuses on a run, instant by instant."""

from calibra.epanet.codes import Link, Node
from calibra.epanet.session import Session
from calibra.hydraulics.scenario import Scenario
from calibra.network.model import LinkType, Properties


class Conditions:
    def __init__(
        self,
        session: Session,
        scenario: Scenario,
        properties: Properties,
        wide_open: frozenset[int],
    ) -> None:
        self._session = session
        self._scenario = scenario
        self._properties = properties
        self._wide_open = wide_open
        self._demands: dict[int, float] = {}
        self._links: dict[int, tuple[bool, float | None]] = {}

    def impose(self, time: int) -> None:
        scenario, session = self._scenario, self._session
        demands = scenario.added_demands(time)
        is_open: dict[int, bool] = {}
        settings: dict[int, float] = {}
        for boundary in scenario.boundaries:
            element, value = boundary.element, boundary.at(time)
            match boundary.quantity:
                case "head":
                    session.project.call("setnodevalue", element + 1, Node.TANK_LEVEL, value)
                case "level":
                    session.set_level(element, value)
                case "status":
                    is_open[element] = value > 0
                case "setting":
                    settings[element] = value
        if time >= scenario.begin:
            is_open |= scenario.status
        if time == scenario.begin:
            for node, level in scenario.levels.items():
                session.set_level(node, level)
            for link, runs in scenario.first_status.items():
                self._set_link(link, runs, None)
        for node, flow in demands.items():
            if self._demands.get(node) != flow:
                session.set_added_demand(node, flow)
        self._demands = demands
        for link in is_open.keys() | settings.keys():
            wanted = is_open.get(link, True), settings.get(link)
            if self._links.get(link) != wanted:
                self._set_link(link, *wanted)
                self._links[link] = wanted

    def _set_link(self, link: int, is_open: bool, setting: float | None) -> None:
        kind = self._session.network.link_type[link]
        has_setting = kind not in (LinkType.PIPE, LinkType.GPV) and link not in self._wide_open
        if setting is None and has_setting:
            # A plain "open" would run a pump at speed 1 and stop a valve from regulating.
            setting = float(self._properties["setting"][link])
        if is_open and setting is not None:
            self._session.project.call("setlinkvalue", link + 1, Link.SETTING, setting)
        else:
            self._session.project.call("setlinkvalue", link + 1, Link.STATUS, float(is_open))

    def lift(self) -> None:
        """Undo what a rewind does not."""
        for node in self._demands:
            self._session.set_added_demand(node, 0.0)
        for node in self._scenario.levels:
            self._session.set_level(node, self._session.network.tank_at[node].initial_level)
