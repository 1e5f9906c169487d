"""Links that may be wrongly open or closed, and nodes that may have one large leak.

Derivatives rank every link and node at the cost of one Jacobian. They give only the direction of
so large a change, so the most promising are simulated, and the best of those refitted for a few
steps. A fit bends the parameters to mimic the fault, sometimes out of all shape, so the search is
made from their starting values too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from calibra.arrays import Bools, Floats, Ints
from calibra.diagnosis.screening import Screen
from calibra.errors import SimulationError
from calibra.hydraulics.outflows import emitter_flow_per_coefficient
from calibra.hydraulics.run import Run
from calibra.inverse.problem import Evaluation
from calibra.network.model import LinkType, Network

_SIMULATED_EACH, _REFITTED, _REFIT_STEPS = 7, 8, 3
_SMALL_RUN, _LARGE_RUN = 10_000, 50_000  # links times instants
_WORTH_SIMULATING = 14.0  # a gain that chance seldom gives
_WORTH_A_SMALL_RUN = 3.0
_WELL_FITTED = 1.5  # a mean square, in sigmas
_MODEST_SHARE, _REFITTED_IF_MODEST = 0.2, 3  # so small a fault has not bent the fit
_LONGEST_MOVE, _SHORT_MOVE = 3.0, 0.5  # of a parameter, in prior spreads
_EARLY_SHARE, _HOPELESS = 0.2, 2.0
_ALIKE = 3.0  # what the objective may lose by taking one leak for another


@dataclass(frozen=True)
class Candidate:
    fault: str  # closed or open (what the link is in the field), or leak
    element: int
    flow: float  # of a leak, on average
    gain: float  # in the objective
    confirmed: bool  # by simulation; else the gain is that which derivatives predict
    explained: float  # the share of the misfit that it removes
    stands_out: bool
    alike: Ints  # other nodes, at which a leak would look the same to these sensors


@dataclass(frozen=True)
class _Trial:
    name: str  # of the property: open or emitter
    element: int
    change: float
    x: Floats
    objective: float
    remainder: Floats
    alike: Ints
    was_tried: bool = False
    confirmed: bool = False

    @property
    def key(self) -> tuple[str, int]:
        return self.name, self.element


def find_candidates(screen: Screen) -> list[Candidate]:
    """The best first."""
    if not len(screen.observations):
        return []
    work = sum(run.flow.size for run in screen.prediction.states if isinstance(run, Run))
    effort = min(max(_LARGE_RUN / work, 0.3), 1.5)
    count = round(effort * _SIMULATED_EACH)
    before = float(screen.unexplained @ screen.unexplained)
    screened = list(_screened(screen, count))
    least = _WORTH_A_SMALL_RUN if work < _SMALL_RUN else _WORTH_SIMULATING
    if all(before - trial.objective < least for trial in screened):
        return _ranked(screen, screened)
    screened.sort(key=lambda trial: trial.objective)
    is_modest = screened[0].objective > (1 - _MODEST_SHARE) * before
    is_plain = is_modest and before < _WELL_FITTED * len(screen.observations)
    if work >= _SMALL_RUN and (is_plain or not screen.prediction.has_movable_switches):
        refitted = [_refitted(screen, trial) for trial in screened[:_REFITTED_IF_MODEST]]
        return _ranked(
            screen, _with_lost_leaks(screen, refitted, screened) + screened[_REFITTED_IF_MODEST:]
        )
    trials = [_simulated(screen, trial) for trial in screened]
    if screen.x.any():
        start = Screen(screen.problem, screen.problem.evaluate(0 * screen.x))
        trials += [_simulated(start, trial) for trial in _screened(_while_in_step(start), count)]
    best: dict[tuple[str, int], _Trial] = {}
    for trial in sorted(trials, key=lambda trial: trial.objective):
        best.setdefault(trial.key, trial)
    # A switch that is a minute out can spoil a simulation, so the screen's best are kept anyway.
    favoured = [trial.key for trial in screened[:2]]
    chosen = list(dict.fromkeys([*favoured, *best]))[: max(round(effort * _REFITTED), 4)]
    refitted = [_refitted(screen, best[key]) for key in chosen]
    untried = [own for own in screened if own.name == "emitter" and own.key not in chosen]
    return _ranked(
        screen,
        _with_lost_leaks(screen, refitted, screened)
        + untried * screen.prediction.has_movable_switches,
    )


def _with_lost_leaks(
    screen: Screen, refitted: list[_Trial], screened: list[_Trial]
) -> list[_Trial]:
    """A leak acts smoothly, so if its refit has lost step with the switches, the screen stands."""
    if not screen.prediction.has_movable_switches:
        return refitted
    leaks = {own.key: replace(own, was_tried=True) for own in screened if own.name == "emitter"}
    before = screen.unexplained @ screen.unexplained
    return [leaks.get(own.key, own) if own.objective > before else own for own in refitted]


def _while_in_step(screen: Screen) -> Screen:
    """Once a fault has shifted the switches, derivatives describe only the early readings."""
    time = screen.observations.time
    if not screen.prediction.has_movable_switches:
        return screen
    early = screen.problem.restricted(time <= np.quantile(time, _EARLY_SHARE))
    return Screen(early, early.evaluate(screen.x))


def _screened(screen: Screen, count: int) -> Iterator[_Trial]:
    """The likeliest links and the likeliest leaks, by derivatives alone."""
    network = screen.problem.predictor.simulator.network
    links, is_open = network.link_count, screen.prediction.properties["open"] > 0
    every = eye_array(links + network.node_count, format="csr")
    signatures = screen.signatures({"open": every[:links], "emitter": every[links:]})
    distinct = screen.distinct_part(signatures)
    sizes, gains = screen.best_sizes(distinct)
    flips = np.where(is_open, -1.0, 1.0)
    possible = (sizes[:links] * flips > 0) & _switchable(network, is_open)
    gains *= np.append(possible, sizes[links:] > 0)
    lengths = np.maximum(np.linalg.norm(distinct, axis=0), 1e-300)
    for name, pool in (("open", np.arange(links)), ("emitter", np.arange(links, len(gains)))):
        for _ in range(count):
            if not len(pool) or gains[column := int(pool[gains[pool].argmax()])] < 1:
                break
            left = screen.unexplained + sizes[column] * distinct[:, column]
            x, same = screen.best_x(left), pool == column
            if name == "open":
                yield _Trial(name, column, flips[column], x, left @ left, left, pool[:0])
            else:
                cosine = (distinct[:, column] @ distinct / lengths)[pool] / lengths[column]
                same |= (cosine > 0.7) & ((1 - cosine**2) * gains[column] < _ALIKE)
                alike = pool[same & (pool != column)] - links
                yield _Trial(name, column - links, sizes[column], x, left @ left, left, alike)
            pool = pool[~same]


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


def _evaluate(screen: Screen, trial: _Trial) -> Evaluation | None:
    problem = screen.problem
    properties = problem.properties(trial.x)
    changed = np.array(properties[trial.name])
    changed[trial.element] += trial.change
    try:
        prediction = problem.predictor.predict({**properties, trial.name: changed})
    except SimulationError:
        return None
    return problem.evaluated(trial.x, prediction)


def _simulated(screen: Screen, trial: _Trial) -> _Trial:
    """With the parameters that the screen expects, or as they start if that is better."""
    best, least = replace(trial, objective=np.inf, remainder=screen.unexplained), np.inf
    for own in [trial] if screen.x.any() else [trial, replace(trial, x=screen.x)]:
        evaluation = _evaluate(screen, own)
        if evaluation and (reached := screen.objective(evaluation.simulated, own.x)) < least:
            left = screen.remainder(evaluation.simulated, own.x)
            best, least = replace(own, objective=float(left @ left), remainder=left), reached
    return best


def _refitted(screen: Screen, trial: _Trial) -> _Trial:
    """Gauss-Newton steps with the fault in place. A leak's size is fitted too."""
    best = replace(trial, objective=np.inf)
    for _ in range(_REFIT_STEPS):
        if not (evaluation := _evaluate(screen, trial)):
            break
        local = Screen(screen.problem, evaluation)
        left, more = local.unexplained, 0.0
        if trial.name == "emitter":
            unit = np.arange(len(evaluation.prediction.properties["emitter"])) == trial.element
            signature = local.signatures({"emitter": csr_array(unit[:, None] * 1.0)})
            distinct = local.distinct_part(signature)
            more = max(float(local.best_sizes(distinct)[0][0]), -0.9 * trial.change)
            left = left + more * distinct[:, 0]
        reached, promised = local.objective(evaluation.simulated, trial.x), float(left @ left)
        step = local.best_x(left) - trial.x
        longest = max(np.abs(step).max(initial=0), 1e-9)
        is_close = reached - promised < 0.05 * promised or longest < _SHORT_MOVE
        if (objective := promised if is_close else reached) < best.objective:
            best = replace(
                trial, objective=objective, remainder=left, was_tried=True, confirmed=True
            )
        if is_close or promised > _HOPELESS * (screen.unexplained @ screen.unexplained):
            break
        share = min(_LONGEST_MOVE / longest, 1.0)
        trial = replace(trial, x=trial.x + share * step, change=trial.change + share * more)
    return best


def _ranked(screen: Screen, trials: list[_Trial]) -> list[Candidate]:
    found = (_candidate(screen, trial) for trial in trials)
    return sorted((c for c in found if c.gain > 0), key=lambda c: -c.gain)


def _candidate(screen: Screen, trial: _Trial) -> Candidate:
    before = float(screen.unexplained @ screen.unexplained)
    gain, flow = before - trial.objective, np.nan
    fault = "open" if trial.change > 0 else "closed"
    if trial.name == "emitter":
        run = next(state for state in screen.prediction.states if isinstance(state, Run))
        above = run.head.mean(axis=0) - run.network.elevation
        per_coefficient = emitter_flow_per_coefficient(run.network, run.properties, above)
        fault, flow = "leak", trial.change * per_coefficient[trial.element]
    stands_out = trial.was_tried and screen.stands_out(gain, trial.remainder)
    return Candidate(
        fault, trial.element, flow, gain, trial.confirmed, gain / before, stands_out, trial.alike
    )
