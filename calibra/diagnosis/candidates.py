"""Every fault that might be there, screened by derivatives at the cost of one Jacobian."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from calibra.arrays import Bools, Floats, Ints, marked
from calibra.diagnosis.screening import Fault, Screen
from calibra.hydraulics.outflows import emitter_flow_per_coefficient
from calibra.inverse.problem import Problem
from calibra.network.districts import regulating_valves
from calibra.network.model import LinkType, Network
from calibra.network.units import DAY

FALSE_ALARMS = 0.002  # the chance that a kind of fault is named where there is none
_NODES_TRIED = 4
ALIKE, _PARALLEL = 7.0, 0.7  # what the deviance may lose by taking one for another; a cosine
_IN_SERIES = 0.999  # a cosine; only a simulation tells other links apart
_MOST_PERIODS, _FEWEST_READINGS = 12, 6


@dataclass(frozen=True)
class Candidate:
    """A fault of the network or of the study's set-up, as it is reported."""

    fault: str
    element: int
    flow: float  # of a leak or an inflow, on average
    gain: float  # in the deviance
    confirmed: bool  # by simulation; else the gain is that which derivatives predict
    explained: float  # the share of the misfit that it removes
    stands_out: bool
    alike: Ints  # other elements, at which it would look the same to these sensors


class Trial(NamedTuple):
    fault: Fault
    remainder: Floats  # of the screen, were the fault in place
    x: Floats  # the parameters that would go with it


def price(places: int, freedom: int = 1) -> float:
    """The gain that the best of so many faults passes by chance at the rate of `FALSE_ALARMS`."""
    return float(chdtri(freedom, FALSE_ALARMS / max(places, 1)))


def throttle_price(problem: Problem) -> float:
    """More than a closed link's, since it may also be of any size."""
    return price(problem.predictor.simulator.network.link_count, 2)


def trials(screen: Screen, links: int, hint: int | None = None) -> Iterator[Trial]:
    """The likeliest of each kind: a few nodes, and so many links, the `hint` first."""
    network = screen.problem.predictor.simulator.network
    is_open = screen.evaluation.prediction.properties["open"] > 0
    valves = np.flatnonzero((network.link_type > LinkType.PUMP) & is_open)
    has_free_tank = any(
        network.tank_at.keys() - experiment.forward.scenario.imposed("level", "tether")
        for experiment in screen.problem.predictor.experiments
    )
    is_regulating = regulating_valves(network)
    switches = "open", np.flatnonzero(switchable(network, is_open))
    leaks = "emitter", network.junctions
    losses = "minor_loss", valves[~is_regulating[valves]]
    throttles = "setting", valves[network.link_type[valves] == LinkType.TCV]
    regulators, reservoirs = np.flatnonzero(is_regulating), network.reservoirs
    of_switches, of_leaks, of_losses, of_throttles, of_settings, of_heads = screen.signatures(
        [switches, leaks, losses, throttles, ("setting", regulators), ("head", reservoirs)]
    )
    yield from _of_sensors(screen)
    # So free a fault would also mimic a pump that starts at another time.
    if not any(trigger.links for trigger in network.triggers) or not has_free_tank:
        yield from _unlogged(screen, "unlogged head", reservoirs, of_heads)
        yield from _unlogged(screen, "unlogged setting", regulators, of_settings)
    flows = _flow_per_coefficient(screen)
    for kind, sign in (("inflow", -1.0), ("leak", 1.0)):
        for trial in _best(screen, kind, *leaks, of_leaks, sign, _NODES_TRIED):
            yield trial._replace(fault=replace(trial.fault, flow=flows[trial.fault.element]))
    flips = np.where(is_open, -1.0, 1.0)[switches[1]]
    yield from _best(screen, "status", *switches, of_switches, flips, links, hint)
    yield from _best(screen, "throttled", *losses, of_losses, 1.0)
    yield from _best(screen, "throttled", *throttles, of_throttles, 1.0)


def _flow_per_coefficient(screen: Screen) -> Floats:
    run = screen.evaluation.prediction.runs[0]
    above = run.head.mean(axis=0) - run.network.elevation
    return emitter_flow_per_coefficient(run.network, run.properties, above)


def _best(
    screen: Screen,
    kind: str,
    name: str,
    pool: Ints,
    effects: Floats,
    sign: Floats | float,
    count: int = 1,
    hint: int | None = None,
) -> Iterator[Trial]:
    """`sign` is the way that each can change, or 0 for either. Those that look alike count once."""
    distinct = screen.distinct_part(effects)
    along, squares = screen.unexplained @ distinct, np.einsum("ij,ij->j", distinct, distinct)
    sizes = -along / np.maximum(squares, 1e-300)
    in_place = [fault.element for fault in screen.faults if fault.kind == kind]
    gains = -sizes * along * (sizes * sign >= 0) * (squares > 1e-18) * ~np.isin(pool, in_place)
    hinted = np.flatnonzero((pool == hint) & (squares > 1e-18)).tolist()
    for _ in range(count):
        if not hinted and gains.max(initial=0) < 1:
            return
        best = hinted.pop() if hinted else int(gains.argmax())
        cosine = distinct[:, best] @ distinct / np.sqrt(np.maximum(squares * squares[best], 1e-300))
        is_alike = (gains > 0) & (np.abs(cosine) > _PARALLEL)
        is_alike &= np.abs(gains[best] - gains) < ALIKE
        is_in_series = np.abs(cosine) > _IN_SERIES
        is_alike = is_in_series if name == "open" else is_alike
        size = np.broadcast_to(sign, len(pool))[[best]] if name == "open" else sizes[[best]]
        effect = None if name else effects[:, [best]]
        others = np.setdiff1d(pool[is_alike], pool[best])
        cost = throttle_price(screen.problem) if kind == "throttled" else price(len(pool))
        fault = Fault(kind, int(pool[best]), size, cost, name, effect, alike=others)
        left = screen.unexplained + sizes[best] * distinct[:, best]
        yield Trial(fault, left, screen.best_x(left))
        gains[is_alike] = gains[best] = 0


def _of_sensors(screen: Screen) -> Iterator[Trial]:
    readings = screen.problem.observations
    sensors = np.unique(readings.sensor)
    offsets = 1.0 * np.equal.outer(readings.sensor, sensors)
    yield from _best(screen, "offset", "", sensors, offsets, 0.0)
    days = (readings.time - readings.time.min()) / DAY
    is_long = offsets.sum(axis=0) >= _FEWEST_READINGS
    yield from _best(
        screen, "drift", "", sensors[is_long], offsets[:, is_long] * days[:, None], 0.0
    )


def _unlogged(screen: Screen, kind: str, pool: Ints, effects: Floats) -> Iterator[Trial]:
    """A head or a setting that goes its own way: linear between a few times of day."""
    hour = screen.problem.observations.time % DAY
    knots = np.unique(hour)
    knots = knots[:: -(-len(knots) // _MOST_PERIODS)]
    hats = np.stack([np.interp(hour, knots, one, period=DAY) for one in np.eye(len(knots))], 1)
    in_place, found = [fault.element for fault in screen.faults if fault.kind == kind], []
    for element, effect in zip(pool.tolist(), effects.T, strict=True):
        if element not in in_place and np.abs(effect).max() > 1e-6:
            distinct = screen.distinct_part(columns := effect[:, None] * hats)
            sizes = np.linalg.lstsq(distinct, -screen.unexplained, rcond=1e-6)[0]
            fault = Fault(kind, element, sizes, price(len(pool), len(knots)), effect=columns)
            left = screen.unexplained + distinct @ sizes
            found.append(Trial(fault, left, screen.best_x(left)))
    yield from sorted(found, key=lambda trial: trial.remainder @ trial.remainder)[:1]


def switchable(network: Network, is_open: Bools) -> Bools:
    """Not a link that controls move, nor one whose closing would cut nodes off."""
    import networkx

    result = np.asarray(~np.isin(network.link_type, (LinkType.CHECK_VALVE, LinkType.PUMP)))
    result[list(network.controlled_links)] = False
    in_use = is_open | marked(len(is_open), network.controlled_links)
    merged = np.where(network.is_fixed_head, -1, np.arange(network.node_count))  # sources as one
    graph: networkx.MultiGraph[int] = networkx.MultiGraph()
    for link in np.flatnonzero(in_use).tolist():
        graph.add_edge(int(merged[network.start[link]]), int(merged[network.end[link]]), link)
    result[[next(iter(graph[a][b])) for a, b in networkx.bridges(graph)]] = False
    return result
