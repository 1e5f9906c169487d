"""The slopes of the network equations at some solved instants, and how properties force them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.derivatives.linear_system import Equations
from calibra.derivatives.links import LinkLaws
from calibra.hydraulics import outflows
from calibra.hydraulics.demands import Sharing
from calibra.hydraulics.run import Run
from calibra.network.model import LinkType
from calibra.network.plant import FLOW_PER_WEAR

Forcing = tuple[Ints, Ints, Floats]
"""Triplets: a row of the forcing, an entry of a property, and the one's slope with the other.

Entries and slopes that change with time have a row for each instant.
"""


class Laws:
    """What the instants of one run have in common."""

    def __init__(self, run: Run) -> None:
        network = run.network
        self.links = LinkLaws(run)
        leaks = network.leak_area.any() or network.leak_expansion.any()
        self.leakage = outflows.leakage_coefficients(network) if leaks else None
        self.has_emitters = bool(run.properties["emitter"].any())
        self.free_reservoirs = np.setdiff1d(
            network.reservoirs, run.scenario.series["head"].elements
        )
        self.patterned = np.flatnonzero(network.demand_pattern >= 0)


class Instants:
    """Arrays have a row for each of the `rows` of the run."""

    def __init__(self, run: Run, laws: Laws, rows: Ints) -> None:
        self._run, self._laws, self._network = run, laws, run.network
        self._rows, self._times = rows, run.times[rows]
        self._clock_times = run.scenario.on_the_clock(self._times)
        self._above = run.head[rows] - run.network.elevation
        self._shared = run.shared[rows]
        self._links = laws.links.at(rows)

    def equations(self) -> Equations:
        """Return the network equations, linearised at each instant."""
        regulates, shared = self._links.regulates, self._shared
        valves = np.flatnonzero(regulates.any(axis=0))
        return Equations(
            self._links.conductance,
            self._outflow_slope(),
            valves,
            self._network.held_node[valves],
            self._run.demands.district,
            self._sharing.share * self._delivery[0] if shared.size else np.zeros((len(shared), 0)),
            # Where nothing is left to share, a district no longer follows its meters.
            np.ascontiguousarray(np.hstack([regulates[:, valves], shared != 0])),
        )

    def _outflow_slope(self) -> Floats:
        properties = self._run.properties
        slope = np.zeros(self._above.shape)
        if self._network.options.pressure_demand:
            slope += self._asked * self._delivery[1]
        if self._laws.has_emitters:
            flow = properties["emitter"] * self._emitted
            slope += outflows.power_law_slope(flow, properties["emitter_exponent"][0], self._above)
        if self._laws.leakage:
            head = np.maximum(self._above, 0.0)
            for coefficient, exponent in zip(self._laws.leakage, (0.5, 1.5), strict=True):
                slope += outflows.power_law_slope(coefficient * head**exponent, exponent, head)
        return slope

    @cached_property
    def _emitted(self) -> Floats:
        return outflows.emitter_flow_per_coefficient(
            self._network, self._run.properties, self._above
        )

    @cached_property
    def _sharing(self) -> Sharing:
        return self._run.demands.sharing(self._times)

    @cached_property
    def _asked(self) -> Floats:
        """The nodes' demands without the measured flows, which are drawn whatever the pressure."""
        return self._run.demands.unmeasured(self._sharing, self._shared)

    @cached_property
    def _delivery(self) -> tuple[Floats, Floats]:
        return outflows.delivered_share(self._network, self._asked, self._above)

    @cached_property
    def _multipliers(self) -> Floats:
        return self._network.multipliers(self._run.properties, self._clock_times)

    @cached_property
    def _flow_per_base(self) -> Floats:
        """Each demand category's outflow, for a unit of base demand times multiplier."""
        network = self._network
        asked = self._run.demands.per_modelled(self._sharing, self._shared)
        per_node = self._delivery[0] * asked * network.options.demand_multiplier
        return per_node.take(network.demand_node, axis=1)

    def _through_loss(self, links: Ints, loss: Floats) -> Forcing:
        return (
            self._network.node_count + links,
            links,
            -self._links.conductance.take(links, axis=1) * loss,
        )

    def _by_roughness(self) -> Forcing:
        return self._through_loss(self._network.pipes, self._links.friction.by_roughness)

    def _by_diameter(self) -> Forcing:
        pipes, links = self._network.pipes, self._links
        minor = (links.minor * links.loss_per_coefficient)[:, pipes]
        diameter = self._run.properties["diameter"][pipes]
        return self._through_loss(pipes, links.friction.by_diameter - 4 * minor / diameter)

    def _by_minor_loss(self) -> Forcing:
        stated, links = self._run.properties["minor_loss"], self._links
        throttling = np.divide(
            links.minor, stated, out=np.ones(links.minor.shape), where=stated > 0
        )
        loss = throttling * links.loss_per_coefficient * links.has_minor
        return self._through_loss(np.arange(len(stated)), loss)

    def _by_setting(self) -> Forcing:
        devices = self._network.devices
        return self._network.node_count + devices, devices, self._links.by_setting[:, devices]

    def _through_curves(self, name: str, by_logarithm: Floats) -> Forcing:
        pumps = self._network.pumps
        return (
            self._network.node_count + pumps,
            pumps,
            by_logarithm / self._run.properties[name][pumps],
        )

    def _by_pump_head(self) -> Forcing:
        return self._through_curves("pump_head", self._links.by_log_head)

    def _by_pump_flow(self) -> Forcing:
        return self._through_curves("pump_flow", self._links.by_log_flow)

    def _by_pump_wear(self) -> Forcing:
        links = self._links
        return self._through_curves(
            "pump_wear", links.by_log_head + FLOW_PER_WEAR * links.by_log_flow
        )

    def _by_tank_elevation(self) -> Forcing:
        tanks = np.array(list(self._network.tank_at), dtype=int)
        return tanks, tanks, np.ones(len(tanks))

    def _by_offset(self) -> Forcing:
        """Return the forcing by the heights of loggers that drive a level or an active valve."""
        heads, levels, held = (self._run.scenario.series[n] for n in ("head", "level", "pressure"))
        rows = np.concatenate(
            [heads.elements, levels.elements, self._network.node_count + held.elements]
        )
        sensors = np.concatenate([heads.sensors, levels.sensors, held.sensors])
        acts = np.ones((len(self._rows), len(rows)))
        acts[:, len(heads) + len(levels) :] = self._links.regulates[:, held.elements]
        return rows[sensors >= 0], sensors[sensors >= 0], acts[:, sensors >= 0]

    def _by_open(self) -> Forcing:
        """Return the direction in which a switch acts, since a status has no derivative."""
        network, laws = self._network, self._laws.links
        head, is_open = self._run.head[self._rows], self._run.is_open[self._rows]
        drop, pipes = head[:, network.start] - head[:, network.end], network.pipes
        typical = laws.velocity_head**-0.5  # the flow at which a coefficient of 1 loses a unit
        would_flow = typical * np.sqrt(np.abs(drop)) * (network.link_type > LinkType.PUMP)
        relative = np.abs(drop[:, pipes]) / laws.pipes.at(typical[pipes]).loss
        would_flow[:, pipes] = typical[pipes] * relative ** (1 / laws.pipes.exponent)
        flow = np.where(is_open, self._links.flow, np.sign(drop) * would_flow)
        links = np.arange(network.link_count)
        return network.node_count + links, links, flow

    def _by_demand(self) -> Forcing:
        network = self._network
        values = self._flow_per_base * self._multipliers.take(network.demand_pattern, axis=1)
        return network.demand_node, np.arange(len(network.demand_node)), values

    def _by_pattern(self) -> Forcing:
        network, using = self._network, self._laws.patterned
        entries = network.current_entries(self._clock_times).take(network.demand_pattern[using], 1)
        values = (self._flow_per_base * self._run.properties["demand"]).take(using, axis=1)
        return network.demand_node[using], entries, values

    def _by_emitter(self) -> Forcing:
        junctions = self._network.junctions
        return junctions, junctions, self._emitted.take(junctions, axis=1)

    def _by_emitter_exponent(self) -> Forcing:
        junctions = self._network.junctions
        pressure = np.abs(self._above) * self._network.units.emitter_pressure_per_head
        values = (
            self._run.properties["emitter"] * self._emitted * np.log(np.maximum(pressure, 1e-12))
        )
        return junctions, np.zeros_like(junctions), values[:, junctions]

    def _by_head(self) -> Forcing:
        nodes = self._laws.free_reservoirs
        return nodes, nodes, self._multipliers[:, self._network.head_pattern[nodes]]

    def _by_head_profile(self) -> Forcing:
        nodes = self._laws.free_reservoirs
        entries = self._run.profiles.entries(self._network.reservoirs, nodes, self._times)
        return nodes, entries, np.ones(len(nodes))

    def _by_setting_profile(self) -> Forcing:
        valves, properties = self._network.valves, self._run.properties
        entries = self._run.profiles.entries(valves, valves, self._times)
        per_share = properties["setting"][valves] / (1 + properties["setting_profile"][entries])
        return (
            self._network.node_count + valves,
            entries,
            self._links.by_setting[:, valves] * per_share,
        )

    def _by_inflow(self) -> Forcing:
        junctions = self._network.junctions
        return junctions, junctions, -np.ones(len(junctions))


FORCINGS: dict[str, Callable[[Instants], Forcing]] = {
    "roughness": Instants._by_roughness,
    "diameter": Instants._by_diameter,
    "minor_loss": Instants._by_minor_loss,
    "setting": Instants._by_setting,
    "pump_head": Instants._by_pump_head,
    "pump_flow": Instants._by_pump_flow,
    "pump_wear": Instants._by_pump_wear,
    "tank_elevation": Instants._by_tank_elevation,
    "offset": Instants._by_offset,
    "open": Instants._by_open,
    "demand": Instants._by_demand,
    "pattern": Instants._by_pattern,
    "emitter": Instants._by_emitter,
    "emitter_exponent": Instants._by_emitter_exponent,
    "head": Instants._by_head,
    "head_profile": Instants._by_head_profile,
    "setting_profile": Instants._by_setting_profile,
    "inflow": Instants._by_inflow,
}
