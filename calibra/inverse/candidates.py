"""Links that may be wrongly open or closed, and nodes that may have one large leak.

Derivatives rank every link and node at the cost of one Jacobian. They give only the direction of
so large a change, so the most promising are then simulated. A fit has bent the parameters to mimic
the fault, so each is simulated with the parameters that the screen expects once the fault is known.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import eye_array

from calibra.arrays import Bools, Floats
from calibra.errors import SimulationError
from calibra.hydraulics.outflows import emitter_flow_per_coefficient
from calibra.hydraulics.run import Run
from calibra.inverse.problem import aligned
from calibra.inverse.screening import Screen
from calibra.network.model import LinkType, Network

_WORTH_SIMULATING = 12.0
_SIMULATED_LINKS, _SIMULATED_LEAKS, _REFINED = 12, 12, 8
_LARGE_RUN = 200_000  # links times instants, above which fewer are simulated


@dataclass(frozen=True)
class Candidate:
    fault: str  # closed or open (what the link is in the field), or leak
    element: int
    flow: float  # of a leak, on average
    gain: float  # in the objective, by simulation
    explained: float  # the share of the misfit that it removes
    stands_out: bool


@dataclass(frozen=True)
class _Trial:
    property: str
    element: int
    change: float
    remainder: Floats
    objective: float = np.inf  # once it has been simulated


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
    work = sum(run.flow.size for run in screen.prediction.states if isinstance(run, Run))
    effort = min(max(_LARGE_RUN / work, 0.3), 1.0)
    chosen = _best(gains[:links], round(effort * _SIMULATED_LINKS))
    chosen += [links + node for node in _best(gains[links:], round(effort * _SIMULATED_LEAKS))]
    trials = []
    for column in chosen:
        expected = screen.unexplained + sizes[column] * distinct[:, column]
        if column < links:
            trial = _Trial("open", column, -1.0 if is_open[column] else 1.0, expected)
        else:
            trial = _Trial("emitter", column - links, sizes[column], expected)
        trials.append(_simulated(screen, trial, distinct[:, column]))
    trials.sort(key=lambda trial: trial.objective)
    for place, trial in enumerate(trials[: round(effort * _REFINED)]):
        column = trial.element + links * (trial.property == "emitter")
        again = _simulated(screen, trial, distinct[:, column])
        trials[place] = min(trial, again, key=lambda trial: trial.objective)
    found = (_candidate(screen, trial) for trial in trials)
    return sorted((c for c in found if c.gain > 0), key=lambda c: -c.gain)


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
    merged = np.where(network.is_fixed_head, -1, np.arange(network.node_count))  # sources as one
    graph: networkx.MultiGraph[int] = networkx.MultiGraph()
    for link in np.flatnonzero(in_use).tolist():
        graph.add_edge(int(merged[network.start[link]]), int(merged[network.end[link]]), link)
    result[[next(iter(graph[a][b])) for a, b in networkx.bridges(graph)]] = False
    return result


def _simulated(screen: Screen, trial: _Trial, signature: Floats) -> _Trial:
    """One step towards the best fit with this fault. A leak's size is refined too."""
    x = screen.best_x(trial.remainder)
    properties = screen.problem.properties(x)
    changed = np.array(properties[trial.property])
    changed[trial.element] += trial.change
    try:
        prediction = screen.predictor.predict({**properties, trial.property: changed})
    except SimulationError:
        return replace(trial, objective=np.inf)
    simulated = aligned(prediction.simulated, screen.predictor.mistimed(prediction))
    remainder, more = screen.remainder(simulated, x), 0.0
    if trial.property == "emitter":
        best = -(remainder @ signature) / (signature @ signature)
        more = float(np.clip(best, -trial.change / 2, trial.change / 2))
        remainder = remainder + more * signature
    return _Trial(
        trial.property, trial.element, trial.change + more, remainder, remainder @ remainder
    )


def _candidate(screen: Screen, trial: _Trial) -> Candidate:
    before = float(screen.unexplained @ screen.unexplained)
    gain, flow = before - trial.objective, np.nan
    fault = "open" if trial.change > 0 else "closed"
    if trial.property == "emitter":
        run = next(state for state in screen.prediction.states if isinstance(state, Run))
        above = run.head.mean(axis=0) - run.network.elevation
        per_coefficient = emitter_flow_per_coefficient(run.network, run.properties, above)
        fault, flow = "leak", trial.change * per_coefficient[trial.element]
    stands_out = screen.stands_out(gain, trial.remainder)
    return Candidate(fault, trial.element, flow, gain, gain / before, stands_out)
