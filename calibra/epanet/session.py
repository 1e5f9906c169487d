"""A project kept open between runs, and brought to the properties that each run asks for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints, marked
from calibra.epanet.codes import Link, Node, Option
from calibra.epanet.project import Project
from calibra.epanet.switching import suspend
from calibra.network.editing.dummy_junctions import add_dummy_junctions
from calibra.network.editing.dummy_valves import with_dummy_valves
from calibra.network.editing.write_back import write_back
from calibra.network.model import LinkType, Network, Properties
from calibra.network.plant import PLANT_PROPERTIES, with_plant
from calibra.network.settings import plain_valves, pumps_scaled_by_curve
from calibra.network.text import Patch, unused_id

_TINY = 1e-12  # EPANET 2.2 refuses to set a minor loss to 0
_HELD_TANK_DIAMETER = 1e7  # m or ft: so wide that the level moves only when it is set


@dataclass(frozen=True)
class Overrides:
    """Changes that cannot be undone, so that only scenarios which agree on them share a session."""

    suspended_links: frozenset[int]
    held_nodes: frozenset[int]  # tanks and reservoirs with an imposed level or head
    reset_tanks: frozenset[int]  # given other levels; the first one then comes back only rounded
    replaced_demands: frozenset[int]  # junctions whose own demands are set aside
    nodes_with_dummies: tuple[int, ...]
    links_with_dummies: tuple[int, ...]


class ExtraDemands(NamedTuple):
    """Demands that no pattern or multiplier touches. Junctions count as in the project."""

    junctions: Ints  # those that have one
    category: Ints  # by junction; 0 for none
    drawn: Floats  # by junction, as last sent
    multiplier: float  # the model's, which a base demand must undo


class Session:
    """Methods count nodes as the network does. EPANET counts dummy junctions before the tanks."""

    def __init__(
        self, network: Network, overrides: Overrides, properties: Properties, engine: str
    ) -> None:
        self.network = with_plant(network, properties)
        self._overrides = overrides
        # Settings live in controls and rules too, where the toolkit cannot change them faithfully;
        # nor does it move a control with its tank's floor.
        # They come in through the text, exactly as they will stand in the calibrated file.
        self._is_plain_valve = marked(network.link_count, plain_valves(network))
        uncontrolled = set(network.valves.tolist()) - network.controlled_links
        starts_open = network.properties["open"] > 0
        self._is_free_valve = marked(network.link_count, uncontrolled) & starts_open
        self._current = dict(network.properties) | self._by_text(properties)
        patch = Patch(write_back(network, self._current))
        dummies = len(overrides.nodes_with_dummies)
        add_dummy_junctions(patch, network, overrides.nodes_with_dummies)
        text = with_dummy_valves(patch.result(), network, overrides.links_with_dummies)
        self.project = Project(text, engine)
        self.dummy_valves = {
            link: network.link_count + dummies + i
            for i, link in enumerate(overrides.links_with_dummies)
        }
        # Each pump's true speed, over the one that EPANET holds.
        self.speed_ratio = np.ones(network.link_count)
        by_curve = list(pumps_scaled_by_curve(network))
        self.speed_ratio[by_curve] = (
            properties["setting"][by_curve] / network.properties["setting"][by_curve]
        )
        self.nodes = np.arange(network.node_count) + dummies * network.is_fixed_head
        self.has_dummy = marked(network.node_count, overrides.nodes_with_dummies)
        count = len(network.junctions) + dummies
        self.extra = ExtraDemands(
            np.zeros(0, dtype=int),
            np.zeros(count, dtype=int),
            np.zeros(count),
            float(network.options.demand_multiplier),
        )
        self._constant_pattern = unused_id("calibra_constant", set(network.pattern_ids)).encode()
        self._is_replaced = np.isin(network.demand_node, list(overrides.replaced_demands))
        self._apply_overrides()

    def _by_text(self, properties: Properties) -> dict[str, Floats]:
        given = self.network.properties
        is_shut_by_toolkit = (self.network.link_type <= LinkType.PIPE) | self._is_free_valve
        return {
            **{name: properties[name] for name in PLANT_PROPERTIES},
            "setting": np.where(self._is_plain_valve, given["setting"], properties["setting"]),
            "open": np.where(is_shut_by_toolkit, given["open"], properties["open"]),
        }

    def can_take(self, properties: Properties) -> bool:
        """Return whether these differ from the last run's only in what the toolkit can set."""
        wanted, held = self._by_text(properties), self._by_text(self._current)
        return all(np.array_equal(wanted[name], held[name]) for name in wanted)

    def _apply_overrides(self) -> None:
        project = self.project
        project.call("addpattern", self._constant_pattern)
        if self._overrides.suspended_links:
            suspend(project, self._overrides.suspended_links)
        for node in self._overrides.held_nodes:
            if node in self.network.tank_at:
                self._set_node(node, Node.TANK_DIAMETER, _HELD_TANK_DIAMETER)
            else:
                self._set_node(node, Node.PATTERN, 0.0)
        replaced = np.flatnonzero(self._is_replaced)
        self._set_demands(replaced, np.zeros(len(replaced)))

    def _set_node(self, node: int, code: Node, value: float) -> None:
        self.project.call("setnodevalue", self.nodes[node] + 1, code, float(value))

    def take(self, properties: Properties) -> None:
        """Send EPANET whatever differs from the last run."""
        network, project = self.network, self.project

        def changed(name: str) -> Ints:
            return np.flatnonzero(properties[name] != self._current[name])

        def send(name: str, code: Node | Link, elements: Ints, least: float = -np.inf) -> None:
            if len(elements):
                places = self.nodes[elements] if isinstance(code, Node) else elements
                project.set_values(code, places, np.maximum(properties[name][elements], least))

        resized = changed("diameter")
        send("diameter", Link.DIAMETER, resized)
        send("roughness", Link.ROUGHNESS, changed("roughness"), _TINY)
        # Set afresh after a diameter, which EPANET folds into it with a rounding that accumulates.
        resized = resized[properties["minor_loss"][resized] > 0]
        send("minor_loss", Link.MINOR_LOSS, np.union1d(changed("minor_loss"), resized), _TINY)
        send("setting", Link.INITIAL_SETTING, changed("setting"))
        send("open", Link.INITIAL_STATUS, np.setdiff1d(changed("open"), network.valves))
        send("head", Node.TANK_LEVEL, changed("head"))
        emitters = changed("emitter")
        if len(changed("emitter_exponent")):
            exponent = float(properties["emitter_exponent"][0])
            project.call("setoption", Option.EMITTER_EXPONENT, exponent)
            emitters = network.junctions
        send("emitter", Node.EMITTER, emitters)
        if len(categories := changed("demand")):
            categories = categories[~self._is_replaced[categories]]
            self._set_demands(categories, properties["demand"][categories])
        if len(entries := changed("pattern")):
            project.set_patterns(*network.pattern_places(entries), properties["pattern"][entries])
        self._current = dict(properties)

    def rewind(self) -> None:
        """Return to time 0. Valves are shut only now, since that makes EPANET forget a setting."""
        for node in self._overrides.reset_tanks:
            self.set_level(node, self.network.tank_at[node].initial_level)
        self.project.rewind()
        shut = np.flatnonzero(self._is_free_valve & (self._current["open"] == 0))
        self.project.set_values(Link.STATUS, shut, np.zeros(len(shut)))

    def _set_demands(self, categories: Ints, values: Floats) -> None:
        nodes = self.network.demand_node[categories]
        numbers = categories - self.network.first_category[nodes] + 1
        self.project.set_each("setbasedemand", nodes, numbers, values)

    def at_junctions(self, asked: Floats, in_full: Floats) -> Floats:
        """Return rows of the nodes' demands by the project's junctions. `in_full` go by dummies."""
        junctions, with_dummies = self.network.junctions, list(self._overrides.nodes_with_dummies)
        own = asked + in_full * ~self.has_dummy
        return np.hstack([own[:, : len(junctions)], in_full[:, with_dummies]])

    def allow_demands(self, junctions: Ints) -> None:
        """Give these of the project's junctions an extra demand, if they have none."""
        if len(new := junctions[self.extra.category[junctions] == 0]):
            self.extra.category[new] = self.project.add_demands(new, self._constant_pattern)
            self.extra = self.extra._replace(junctions=np.flatnonzero(self.extra.category))

    def set_heads(self, reservoirs: Ints, heads: Floats) -> None:
        self.project.set_values(Node.TANK_LEVEL, self.nodes[reservoirs], heads)

    def set_level(self, node: int, level: float) -> None:
        self._set_node(node, Node.TANK_LEVEL, self.network.tank_at[node].within(level))

    def levels(self, tanks: Ints) -> Floats:
        """Return the tanks' present levels above their floors, in the model's unit."""
        heads = self.project.values(Node.HEAD, self.nodes[tanks])
        return np.asarray(heads - self.network.elevation[tanks])
