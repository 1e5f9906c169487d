"""A project kept open between runs, and brought to the properties that each run asks for."""

from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.codes import Link, Node, Option
from calibra.epanet.project import Project
from calibra.epanet.switching import suspend
from calibra.network.model import LinkType, Network, Properties
from calibra.network.write_back import unused_id, write_back

_TINY = 1e-12  # EPANET 2.2 refuses to set a minor loss to 0
_HELD_TANK_DIAMETER = 1e7  # so wide that the level moves only when it is set


@dataclass(frozen=True)
class Overrides:
    """Changes that cannot be undone, so that only scenarios which agree on them share a session."""

    suspended_links: frozenset[int]
    held_nodes: frozenset[int]  # tanks and reservoirs with an imposed level or head
    metered_nodes: frozenset[int]  # junctions whose own demands are replaced


class Session:
    def __init__(self, network: Network, overrides: Overrides, properties: Properties) -> None:
        self.network = network
        self._overrides = overrides
        # Settings live in controls and rules too, where the toolkit cannot change them faithfully.
        # They come in through the text, exactly as they will stand in the calibrated file.
        self._current = dict(network.properties) | self._by_text(properties)
        self.project = Project(write_back(network, self._current), network.engine)
        self._spare_category: dict[int, int] = {}
        self._constant_pattern = unused_id("calibra_constant", set(network.pattern_ids)).encode()
        self._first_category = np.searchsorted(network.demand_node, np.arange(network.node_count))
        self._is_metered = np.isin(network.demand_node, list(overrides.metered_nodes))
        self._apply_overrides()

    def _by_text(self, properties: Properties) -> dict[str, Floats]:
        is_pipe = self.network.link_type <= LinkType.PIPE
        return {
            "setting": properties["setting"],
            "open": np.where(is_pipe, self.network.properties["open"], properties["open"]),
        }

    def can_take(self, properties: Properties) -> bool:
        devices = self.network.devices
        return all(
            np.array_equal(properties[name][devices], self._current[name][devices])
            for name in ("setting", "open")
        )

    def _apply_overrides(self) -> None:
        project = self.project
        project.call("addpattern", self._constant_pattern)
        if self._overrides.suspended_links:
            suspend(project, self._overrides.suspended_links)
        for node in self._overrides.held_nodes:
            if node in self.network.tank_at:
                project.call("setnodevalue", node + 1, Node.TANK_DIAMETER, _HELD_TANK_DIAMETER)
            else:
                project.call("setnodevalue", node + 1, Node.PATTERN, 0.0)
        metered = np.flatnonzero(self._is_metered)
        self._set_demands(metered, np.zeros(len(metered)))

    def take(self, properties: Properties) -> None:
        """Send EPANET whatever differs from the last run."""
        network, project = self.network, self.project

        def changed(name: str) -> Ints:
            return np.flatnonzero(properties[name] != self._current[name])

        def send(name: str, code: Node | Link, elements: Ints, least: float = -np.inf) -> None:
            if len(elements):
                project.set_values(code, elements, np.maximum(properties[name][elements], least))

        resized = changed("diameter")
        send("diameter", Link.DIAMETER, resized)
        send("roughness", Link.ROUGHNESS, changed("roughness"), _TINY)
        # Set afresh after a diameter, which EPANET folds into it with a rounding that accumulates.
        resized = resized[properties["minor_loss"][resized] > 0]
        send("minor_loss", Link.MINOR_LOSS, np.union1d(changed("minor_loss"), resized), _TINY)
        send("open", Link.INITIAL_STATUS, changed("open"))
        send("head", Node.TANK_LEVEL, changed("head"))
        emitters = changed("emitter")
        if len(changed("emitter_exponent")):
            exponent = float(properties["emitter_exponent"][0])
            project.call("setoption", Option.EMITTER_EXPONENT, exponent)
            emitters = network.junctions
        send("emitter", Node.EMITTER, emitters)
        if len(categories := changed("demand")):
            categories = categories[~self._is_metered[categories]]
            self._set_demands(categories, properties["demand"][categories])
        if len(entries := changed("pattern")):
            pattern = np.searchsorted(network.pattern_offsets, entries, side="right") - 1
            period = entries - network.pattern_offsets[pattern] + 1
            project.set_each("setpatternvalue", pattern, period, properties["pattern"][entries])
        self._current = dict(properties)

    def _set_demands(self, categories: Ints, values: Floats) -> None:
        nodes = self.network.demand_node[categories]
        numbers = categories - self._first_category[nodes] + 1
        self.project.set_each("setbasedemand", nodes, numbers, values)

    def set_added_demand(self, node: int, flow: float) -> None:
        """Draw `flow` at a junction, untouched by patterns and the demand multiplier."""
        project = self.project
        if node not in self._spare_category:
            project.call("adddemand", node + 1, 0.0, self._constant_pattern, b"")
            self._spare_category[node] = project.integer("getnumdemands", node + 1)
        base = float(flow) / self.network.options.demand_multiplier
        project.call("setbasedemand", node + 1, self._spare_category[node], base)

    def set_level(self, node: int, level: float) -> None:
        tank = self.network.tank_at[node]
        # Just inside the limits, which EPANET checks after a conversion that rounds.
        level = min(max(level, tank.min_level + 1e-9), tank.max_level - 1e-9)
        self.project.call("setnodevalue", node + 1, Node.TANK_LEVEL, float(level))
