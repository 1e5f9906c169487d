"""The flow that a junction can give before its pressure falls to a limit."""

from contextlib import suppress

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.codes import Node, State
from calibra.epanet.session import Session
from calibra.errors import SimulationError
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import Boundary, Scenario
from calibra.network.model import LinkType, Network, Properties

FIRE_PRESSURE = 20.0  # psi, at which NFPA 291 rates a hydrant
_WIDE_OPEN = 1e3  # m³/s at a metre of pressure, so that the outlet loses next to nothing


def at_peak_demand(run: Run) -> Scenario:
    """Return a steady state at the run's peak demand, with its tanks and pumps held."""
    network = run.network
    peak = int(run.outflow[:, network.junctions].clip(min=0).sum(axis=1).round(6).argmax())
    time, once = int(run.times[peak]), np.zeros(1)
    held = [
        Boundary("level", tank, once, run.head[[peak], tank] - network.elevation[tank])
        for tank in network.tank_at
    ]
    for link in sorted(network.controlled_links | set(network.pumps.tolist())):
        is_on = run.status[peak, link] != State.CLOSED
        if network.link_type[link] > LinkType.PUMP:  # one that has a setting was shut by the heads
            is_on |= run.setting[peak, network.devices.searchsorted(link)] > 0
        held.append(Boundary("status", link, once, np.array([float(is_on)])))
    return Scenario(time, time, boundaries=tuple(held))


def fire_pressure(network: Network) -> float:
    """Return NFPA 291's residual pressure of 20 psi, in the model's unit of pressure."""
    return FIRE_PRESSURE * network.units.factor("psi", "pressure")


def available_flows(session: Session, properties: Properties, nodes: Ints) -> Floats:
    """Return each node's fire flow at 20 psi, in the model's unit; NaN if EPANET fails.

    The session must just have solved an instant.
    An outlet that is wide open, as high above the node as the limit, draws just that flow.
    """
    network, project, units = session.network, session.project, session.network.units
    height, flows = fire_pressure(network) / units.pressure_per_head, np.full(len(nodes), np.nan)
    exponent = properties["emitter_exponent"][0]
    per_metre = (units.emitter_pressure_per_head / units.metres) ** exponent
    outlet = _WIDE_OPEN / units.cubic_metres_per_second / per_metre
    usual = project.values(Node.DEMAND, session.nodes)
    spare = project.values(Node.HEAD, session.nodes) - network.elevation - height

    def put(node: int, elevation: float, emitter: float) -> None:
        project.call("setnodevalue", node + 1, Node.ELEVATION, float(elevation))
        project.call("setnodevalue", node + 1, Node.EMITTER, float(emitter))

    flows[spare[nodes] <= 0] = 0.0
    for place in np.flatnonzero(spare[nodes] > 0).tolist():
        put(node := int(nodes[place]), network.elevation[node] + height, outlet)
        with suppress(SimulationError):
            project.solve()
            flows[place] = max(
                project.real("getnodevalue", node + 1, Node.DEMAND) - usual[node], 0.0
            )
        put(node, network.elevation[node], properties["emitter"][node])
    return flows
