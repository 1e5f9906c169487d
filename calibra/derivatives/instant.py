"""The slopes of the network equations at one solved instant, and how properties force them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.derivatives.elimination import Plan
from calibra.derivatives.linear_system import LinearSystem
from calibra.epanet.codes import State
from calibra.hydraulics import outflows
from calibra.hydraulics.headloss import PipeLaw, pump_slope, valve_capacity, velocity_head
from calibra.hydraulics.run import Run
from calibra.network.model import LinkType, curve_slope

# EPANET's limits on a link's slope, in ft per cfs.
_CLOSED_SLOPE, _LEAST_SLOPE, _OPEN_VALVE_SLOPE = 1e8, 1e-7, 1e-6

Forcing = tuple[Ints, Ints, Floats]
"""Triplets: a row of the forcing, an entry of a property, and the one's slope with the other."""


class Laws:
    """What the instants of one run have in common."""

    def __init__(self, run: Run) -> None:
        network, properties, scenario = run.network, run.properties, run.scenario
        self.pipes = PipeLaw(network, properties, network.pipes)
        is_pump = network.link_type == LinkType.PUMP
        self.velocity_head = velocity_head(network, np.where(is_pump, 1.0, properties["diameter"]))
        self.slope_unit = network.units.per_foot / network.units.per_cfs
        leaks = network.leak_area.any() or network.leak_expansion.any()
        self.leakage = outflows.leakage_coefficients(network) if leaks else None
        self.has_emitters = bool(properties["emitter"].any())
        self.own_demand = ~np.isin(np.arange(network.node_count), list(scenario.imposed("demand")))
        self.own_setting = ~np.isin(
            np.arange(network.link_count), list(scenario.imposed("setting"))
        )
        self.free_reservoirs = np.setdiff1d(
            network.reservoirs, list(scenario.imposed("head"))
        ).astype(int)
        self.patterned = np.flatnonzero(network.demand_pattern >= 0)


class Instant:
    def __init__(self, run: Run, laws: Laws, index: int) -> None:
        self._run, self._laws, self._network = run, laws, run.network
        network = run.network
        self._time = int(run.times[index])
        self._flow, self._is_open = run.flow[index], run.is_open[index]
        self._drop = run.head[index, network.start] - run.head[index, network.end]
        self._above = run.head[index] - network.elevation
        self._friction = laws.pipes.at(self._flow[network.pipes])
        self._minor = run.properties["minor_loss"].copy()  # the coefficient in force
        self._has_minor = self._is_open & (network.link_type != LinkType.PUMP)
        self._slope = np.zeros(network.link_count)
        self._slope[network.pipes] = self._friction.slope
        self._loss_by_setting = np.zeros(network.link_count)
        self._target_by_setting = np.zeros(network.link_count)
        self._regulators: list[tuple[int, int]] = []
        for link, setting in zip(
            network.devices.tolist(), run.setting[index].tolist(), strict=True
        ):
            if self._is_open[link]:
                self._add_device(link, setting, run.status[index, link] == State.ACTIVE)
        self._slope += 2 * self._minor * laws.velocity_head * np.abs(self._flow) * self._has_minor
        self._slope[~self._is_open] = _CLOSED_SLOPE * laws.slope_unit
        self._conductance = 1 / np.maximum(self._slope, _LEAST_SLOPE * laws.slope_unit)

    def _add_device(self, link: int, setting: float, is_active: bool) -> None:
        network, unit = self._network, self._laws.slope_unit
        kind, flow = network.link_type[link], float(self._flow[link])
        curve = network.link_curves.get(link)
        loss_per_coefficient = self._laws.velocity_head[link] * flow * abs(flow)
        per_head = network.units.pressure_per_head
        slope, by_setting, target, minor = _OPEN_VALVE_SLOPE * unit, 0.0, 0.0, False
        if kind == LinkType.PUMP:
            gain = -float(self._drop[link])
            slope = pump_slope(curve, setting, flow, gain)
            by_setting = -(2 * gain + slope * flow) / setting  # from gain = s² G(q / s)
        elif kind == LinkType.GPV and curve is not None:
            slope = max(curve_slope(curve, abs(flow)), slope)
        elif kind in (LinkType.PRV, LinkType.PSV) and is_active:
            slope, target = unit, 1 / per_head  # any moderate slope gives the same answer
            held = network.end[link] if kind == LinkType.PRV else network.start[link]
            self._regulators.append((link, held))
        elif kind == LinkType.FCV and is_active:
            slope, target = _CLOSED_SLOPE * unit, 1.0
        elif kind == LinkType.PBV and setting / per_head > self._minor[link] * abs(
            loss_per_coefficient
        ):
            by_setting = 1 / per_head
        elif kind == LinkType.TCV and (is_active or setting > 0):
            slope = max(2 * setting * self._laws.velocity_head[link] * abs(flow), slope)
            by_setting = loss_per_coefficient
        elif kind == LinkType.PCV and setting > 0:
            share, growth = valve_capacity(curve, setting)
            self._minor[link] /= share**2
            by_setting, minor = -2 * self._minor[link] * growth / share * loss_per_coefficient, True
        else:
            minor = True
        # A fitted setting scales every setting that controls give the link.
        nominal = self._run.properties["setting"][link]
        scale = (setting / nominal if nominal else 1.0) * self._laws.own_setting[link]
        self._slope[link], self._has_minor[link] = slope, minor
        self._loss_by_setting[link], self._target_by_setting[link] = (
            by_setting * scale,
            target * scale,
        )

    def system(self, plan: Plan) -> LinearSystem:
        valves, held = np.array(self._regulators, dtype=int).reshape(-1, 2).T.copy()
        return LinearSystem(plan, self._conductance, self._outflow_slope(), valves, held)

    def _outflow_slope(self) -> Floats:
        properties = self._run.properties
        slope = np.zeros(self._network.node_count)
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
    def _asked(self) -> Floats:
        return self._run.asked(self._time)

    @cached_property
    def _delivery(self) -> tuple[Floats, Floats]:
        return outflows.delivered_share(self._network, self._asked, self._above)

    @cached_property
    def _multipliers(self) -> Floats:
        return self._network.multipliers(self._run.properties, self._time)

    @cached_property
    def _flow_per_base(self) -> Floats:
        """A category: the outflow for a unit of base demand times multiplier."""
        network = self._network
        share = self._delivery[0] if network.options.pressure_demand else 1.0
        return (share * self._laws.own_demand * network.options.demand_multiplier)[
            network.demand_node
        ]

    def forcing(self, name: str) -> Forcing | None:
        """How the property `name` forces the system; None if it has no part in it."""
        return _FORCINGS[name](self) if name in _FORCINGS else None

    def _through_loss(self, links: Ints, loss: Floats) -> Forcing:
        return self._network.node_count + links, links, -self._conductance[links] * loss

    def _by_roughness(self) -> Forcing:
        return self._through_loss(self._network.pipes, self._friction.by_roughness)

    def _by_diameter(self) -> Forcing:
        pipes, properties = self._network.pipes, self._run.properties
        minor = (self._minor * self._laws.velocity_head * self._flow * np.abs(self._flow))[pipes]
        return self._through_loss(
            pipes, self._friction.by_diameter - 4 * minor / properties["diameter"][pipes]
        )

    def _by_minor_loss(self) -> Forcing:
        own = self._run.properties["minor_loss"]
        throttling = np.divide(self._minor, own, out=np.ones(len(own)), where=own > 0)
        loss = throttling * self._laws.velocity_head * self._flow * np.abs(self._flow)
        links = np.flatnonzero(self._has_minor)
        return self._through_loss(links, loss[links])

    def _by_setting(self) -> Forcing:
        devices = self._network.devices
        rows, entries, values = self._through_loss(devices, self._loss_by_setting[devices])
        return rows, entries, values + self._target_by_setting[devices]

    def _by_open(self) -> Forcing:
        """Not a derivative, since a status has none, but the direction in which a switch acts."""
        pipes = self._network.pipes
        law, drop = self._laws.pipes, self._drop[pipes]
        typical = self._laws.velocity_head[pipes] ** -0.5
        would_flow = (
            typical * np.sign(drop) * (np.abs(drop) / law.at(typical).loss) ** (1 / law.exponent)
        )
        flow = self._flow.copy()
        flow[pipes] = np.where(self._is_open[pipes], flow[pipes], would_flow)
        valves = self._network.valves[~self._is_open[self._network.valves]]
        flow[valves] = np.sign(self._drop[valves]) * np.sqrt(
            np.abs(self._drop / self._laws.velocity_head)[valves]
        )
        links = np.arange(len(flow))
        return self._network.node_count + links, links, flow

    def _by_demand(self) -> Forcing:
        network = self._network
        values = self._flow_per_base * self._multipliers[network.demand_pattern]
        return network.demand_node, np.arange(len(values)), values

    def _by_pattern(self) -> Forcing:
        network, using = self._network, self._laws.patterned
        entries = network.current_entries(self._time)[network.demand_pattern[using]]
        values = (self._flow_per_base * self._run.properties["demand"])[using]
        return network.demand_node[using], entries, values

    def _by_emitter(self) -> Forcing:
        junctions = self._network.junctions
        return junctions, junctions, self._emitted[junctions]

    def _by_emitter_exponent(self) -> Forcing:
        junctions = self._network.junctions
        pressure = np.abs(self._above) * self._network.units.emitter_pressure_per_head
        values = (
            self._run.properties["emitter"] * self._emitted * np.log(np.maximum(pressure, 1e-12))
        )
        return junctions, np.zeros_like(junctions), values[junctions]

    def _by_head(self) -> Forcing:
        nodes = self._laws.free_reservoirs
        return nodes, nodes, self._multipliers[self._network.head_pattern[nodes]]


_FORCINGS: dict[str, Callable[[Instant], Forcing]] = {
    "roughness": Instant._by_roughness,
    "diameter": Instant._by_diameter,
    "minor_loss": Instant._by_minor_loss,
    "setting": Instant._by_setting,
    "open": Instant._by_open,
    "demand": Instant._by_demand,
    "pattern": Instant._by_pattern,
    "emitter": Instant._by_emitter,
    "emitter_exponent": Instant._by_emitter_exponent,
    "head": Instant._by_head,
}
