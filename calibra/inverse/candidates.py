"""Links that may be wrongly open or closed, and nodes that may have one large leak.

Derivatives rank every link and node at the cost of one Jacobian. They give only the direction of
so large a change, so the most promising are then simulated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import eye_array

from calibra.arrays import Bools, Floats
from calibra.errors import SimulationError
from calibra.hydraulics.outflows import emitter_flow_per_coefficient
from calibra.hydraulics.run import Run
from calibra.inverse.screening import Screen
from calibra.network.model import LinkType, Network, Properties

_WORTH_SIMULATING = 16.0
_SIMULATED_LINKS, _SIMULATED_LEAKS = 20, 10


@dataclass(frozen=True)
class Candidate:
    fault: str  # closed or open (what the link is in the field), or leak
    element: int
    flow: float  # of a leak, on average
    gain: float  # in the objective, by simulation
    explained: float  # the share of the misfit that it removes
    stands_out: bool


def find_candidates(screen: Screen) -> list[Candidate]:
    """The best first."""
    if not len(screen.observations):
        return []
    network, properties = screen.predictor.simulator.network, screen.prediction.properties
    links, total = network.link_count, network.link_count + network.node_count
    every = eye_array(total, format="csr")
    distinct = screen.distinct_part(
        screen.signatures({"open": every[:links], "emitter": every[links:]})
    )
    sizes, gains = screen.best_sizes(distinct)
    is_open = properties["open"] > 0
    gains *= np.append(np.where(is_open, sizes[:links] < 0, sizes[:links] > 0), sizes[links:] > 0)
    if gains.max() < _WORTH_SIMULATING:
        return []
    gains[:links] *= _switchable(network, is_open)
    found = [_switched(screen, link) for link in _best(gains[:links], _SIMULATED_LINKS)]
    found += [
        _leaking(screen, node, sizes[links + node])
        for node in _best(gains[links:], _SIMULATED_LEAKS)
    ]
    return sorted((c for c in found if c is not None and c.gain > 0), key=lambda c: -c.gain)


def _best(gains: Floats, count: int) -> list[int]:
    return [
        int(i)
        for i in np.argsort(-gains, kind="stable")[:count]
        if gains[i] > _WORTH_SIMULATING / 4
    ]


def _switchable(network: Network, is_open: Bools) -> Bools:
    """Not a link that controls move, nor one whose closing would cut nodes off."""
    import networkx

    result = np.asarray(~np.isin(network.link_type, (LinkType.CHECK_VALVE, LinkType.PUMP)))
    result[list(network.controlled_links)] = False
    in_use = is_open | np.isin(np.arange(len(is_open)), list(network.controlled_links))
    merged = np.where(
        network.is_fixed_head, -1, np.arange(network.node_count)
    )  # all sources as one
    graph: networkx.MultiGraph[int] = networkx.MultiGraph()
    for link in np.flatnonzero(in_use).tolist():
        graph.add_edge(int(merged[network.start[link]]), int(merged[network.end[link]]), link)
    result[[next(iter(graph[a][b])) for a, b in networkx.bridges(graph)]] = False
    return result


def _remainder_with(screen: Screen, name: str, element: int, value: float) -> Floats | None:
    properties: Properties = screen.prediction.properties
    changed = np.array(properties[name])
    changed[element] = value
    try:
        prediction = screen.predictor.predict({**properties, name: changed})
    except SimulationError:
        return None
    aside = screen.predictor.across_a_switch(prediction)
    return screen.remainder(np.where(aside, screen.simulated, prediction.simulated))


def _candidate(
    screen: Screen, fault: str, element: int, flow: float, remainder: Floats
) -> Candidate:
    before = float(screen.unexplained @ screen.unexplained)
    gain = before - float(remainder @ remainder)
    return Candidate(fault, element, flow, gain, gain / before, screen.stands_out(gain, remainder))


def _switched(screen: Screen, link: int) -> Candidate | None:
    was_open = screen.prediction.properties["open"][link] > 0
    remainder = _remainder_with(screen, "open", link, float(not was_open))
    return (
        None
        if remainder is None
        else _candidate(screen, "closed" if was_open else "open", link, np.nan, remainder)
    )


def _leaking(screen: Screen, node: int, coefficient: float) -> Candidate | None:
    properties = screen.prediction.properties
    remainder = _remainder_with(screen, "emitter", node, properties["emitter"][node] + coefficient)
    if remainder is None:
        return None
    change = remainder - screen.unexplained
    scale = float(np.clip(screen.best_sizes(change[:, None])[0][0], 0.5, 1.5))
    run = next(state for state in screen.prediction.states if isinstance(state, Run))
    above = run.head.mean(axis=0) - run.network.elevation
    flow = scale * coefficient * emitter_flow_per_coefficient(run.network, properties, above)[node]
    return _candidate(screen, "leak", node, float(flow), screen.unexplained + scale * change)
