"""The nodes of a transient run, and the elastic pipes and branches between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, Ints, Records
from calibra.derivatives.elimination import plan_elimination
from calibra.network.districts import regulating_valves
from calibra.network.model import LinkType
from calibra.network.topology import components
from calibra.network.units import GRAVITY
from calibra.transient.branches import Branches
from calibra.transient.cavities import gas_constant, node_voids
from calibra.transient.devices import Devices
from calibra.transient.grid import Grid
from calibra.transient.protection import add_protection
from calibra.transient.start import Start
from calibra.transient.surge import Surge

_LEAST_STORAGE = 1e-10  # m²; holds the head of a node that valves have shut off


class Nodes(NamedTuple):
    head: Floats
    demand: Floats  # the fixed part
    storage: Floats  # of the rigid pipes there: volume per head, over the time step
    plain: Ints  # those that are neither fixed nor touched by a branch
    voids: Records  # of `NODE_VOID`


@dataclass(frozen=True, eq=False)
class Circuit:
    nodes: Nodes
    branches: Branches
    schedule: Floats  # (times, controls)
    pipes: Ints  # the elastic ones
    pipe_start: Ints
    pipe_end: Ints  # a node of the pipe's own where it ends in a valve
    rigid: Ints  # the pipes that are branches
    rigid_end: Ints  # whose head each has at its end: its start's, where it ends in a valve


def make_circuit(start: Start, surge: Surge, grid: Grid, times: Floats) -> Circuit:
    """Return the nodes, elastic pipes and branches of a run, with its events at `times`."""
    network, devices = start.network, Devices(start, surge, times)
    is_operated = np.zeros(network.link_count, dtype=bool)
    is_operated[[*surge.operated("valve"), *surge.operated("pump")]] = True
    has_valve = is_operated | (network.link_type == LinkType.CHECK_VALVE)
    may_open = regulating_valves(network) & (start.setting > 0)
    in_use = start.is_open | has_valve | may_open
    elastic = network.pipes[in_use[network.pipes] & (grid.reaches > 0)]
    is_rigid = in_use[network.pipes] & (grid.reaches == 0)
    rigid, valved = network.pipes[is_rigid], elastic[has_valve[elastic]]
    inner_nodes = devices.ground + 1 + np.arange(len(valved))
    pipe_end = network.end[elastic]
    pipe_end[has_valve[elastic]] = inner_nodes
    inner_heads = start.head[np.where(start.is_open, network.end, network.start)[valved]]
    head = np.concatenate([start.head, [0.0], inner_heads])

    devices.add_rigid_pipes(rigid)
    devices.add_pipe_valves(valved, inner_nodes)
    for link in network.devices[in_use[network.devices]].tolist():
        (devices.add_pump if network.link_type[link] == LinkType.PUMP else devices.add_valve)(link)
    piped = np.concatenate([network.start[elastic], pipe_end[~has_valve[elastic]]])
    demand = devices.add_outflows(_without_reserve(start, piped, start.is_open & ~has_valve))
    add_protection(devices, start, surge)

    compliance = GRAVITY * start.area[rigid] * start.length[rigid] / grid.wave_speed[is_rigid] ** 2
    rigid_ends = np.concatenate([network.start[rigid], network.end[rigid]])
    storage = np.bincount(rigid_ends, np.tile(compliance / 2, 2), len(head)) + _LEAST_STORAGE
    is_fixed = np.concatenate([network.is_fixed_head, [True], np.zeros(len(valved), dtype=bool)])
    is_fixed[list(network.tank_at)] = not surge.tanks_move
    ends = np.hstack(devices.ends)
    touched, local = np.unique(ends.ravel(), return_inverse=True)
    plan = plan_elimination(is_fixed[touched], *local.reshape(2, -1))
    demand = np.pad(demand, (0, len(head) - len(demand)))
    elevation = np.concatenate([start.elevation, [0.0], start.pipe_levels[valved, 1]])
    is_wet = np.append(network.is_fixed_head, is_fixed[network.node_count :])
    gas = gas_constant(grid.wave_speed) * surge.cavitates
    return Circuit(
        Nodes(
            head,
            demand,
            storage / surge.time_step,
            np.setdiff1d(np.flatnonzero(~is_fixed), touched),
            node_voids(np.where(is_wet, -np.inf, elevation), head, demand, gas, surge.atmosphere),
        ),
        Branches(np.concatenate(devices.tables), plan, touched, devices.curves),
        np.stack(devices.schedule, axis=1),
        elastic,
        network.start[elastic],
        pipe_end,
        rigid,
        np.where(has_valve[rigid], network.start[rigid], network.end[rigid]),
    )


def _without_reserve(start: Start, piped: Ints, stays_open: Bools) -> Bools:
    """Return which nodes a valve could cut off from all supply, so that no demand is fixed."""
    network = start.network
    label = components(network.node_count, network.start[stays_open], network.end[stays_open])
    return ~np.isin(label, np.append(label[piped], label[network.is_fixed_head]))
