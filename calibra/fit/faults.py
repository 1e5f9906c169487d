"""Faults as parameters of the fit: each rests at its start until the evidence pays for it.

Its gain is how far the objective falls with it, all other values following. Its price is what the
best of its kind could gain by chance, so a kind with few places to be is cheap, and a sensor is
blamed before the set-up, and that before the network.

Errors grow to cover a fault that is not in the fit, and hide much of its gain. So the likely ones
are taken in on trial. Those that do not then pay are let go. When no more are found, each of the
others is searched for again with the rest in place.
"""

from dataclasses import replace

import numpy as np

from calibra.arrays import Floats
from calibra.fit.fault_terms import price, width_of
from calibra.fit.screening import Screen, Trial
from calibra.fit.search import Search
from calibra.fit.state import Fault, FitState, Weighing
from calibra.inverse.dense import solve_positive
from calibra.inverse.parameters import Parameters
from calibra.inverse.problem import Evaluation, Problem
from calibra.network.plant import PLANT_PROPERTIES

_MOST_A_ROUND = 4  # faults taken in from one screen; more save rounds, but may mask each other
_ON_TRIAL = 0.6  # of its price: the gain hoped for, at which a fault is taken in
_TELLING_SHARE = 0.25  # of the misfit: a fault that explains so much is tried, whatever its price
_NEARLY = 0.8  # of its price: the gain hoped for, at which a fit is not called clean
_LEAST_GAIN = 0.15  # of its price: the gain without which a fault is not even tried
_SECOND_TRIAL = 1.3  # of its price: the gain at which a fault that was let go is tried once more
_MOST_DISMISSALS = 2  # after so many were let go, a fault must pay at once
_GROSS = 15.0  # sigmas of a sensor's misfit, which is more than is unexplained in any Bristol week
_TIE = 2.0  # of the objective, within which a fault stays where it is
_WORK_A_SEARCH = 300_000  # links times instants, over the simulations of one screen
_FEWEST_TRIALS = 2  # simulations in one screen, however large the network, to compare two places
_MOST_TRIALS = 10  # however small the network, since later candidates seldom win


def already_there(parameters: Parameters, x: Floats) -> tuple[Fault, ...]:
    """Return the faults among an earlier fit's values. Each must pay again."""
    faults = []
    for block, span in zip(parameters.blocks, parameters.slices, strict=True):
        if block.fault and block.rests:
            groups = np.arange(span.start, span.stop).reshape(-1, block.fault.values)
            for members in groups[x[groups].any(axis=1)]:
                width = width_of(parameters, members, x)
                faults.append(Fault(members, price(block), width=width, is_confirmed=True))
    return tuple(faults)


def search_faults(search: Search, state: FitState) -> FitState:
    """Judge those that are in, and take in the likely ones; or with none to take, place them."""
    judged = let_go(search, state)
    if len(judged.faults) < len(state.faults):
        return judged
    # After a fruitless screen, the next can wait until the rest of the fit has settled.
    found = _with_more(search, judged) if state.is_converged or not state.is_screened else judged
    if found.point is not state.point:
        return found
    for fault in (one for one in found.faults if not one.is_placed):
        if (found := _placed(search, found, fault)).point is not state.point:
            break
    return found


def _with_more(search: Search, state: FitState) -> FitState:
    """Return the state with the faults worth a trial, or else marked as screened."""
    if (found := take_in(search, state)).point is not state.point:
        return replace(found, is_screened=False)
    if state.weighing is Weighing.FULL and state.errors.variance.max() > _GROSS**2:
        # The sensors that show a gross fault have lost their weight by it, so give it back.
        evenly = take_in(search, found.revised(weighing=Weighing.POOLED))
        if len(evenly.faults) > len(found.faults):
            return evenly.revised(weighing=Weighing.FULL, is_screened=False)
    return replace(found, is_screened=True)


def take_in(search: Search, state: FitState) -> FitState:
    """Return the state with the faults worth a trial, or else with the likeliest as `rivals`."""
    screen, faults = Screen(search, state), list[Fault]()
    failed = [int(i) for fault in state.dismissed for i in (fault.first, *fault.alike)]

    def is_wanted(trial: Trial) -> bool:
        fault = trial.fault
        if fault.first in failed:
            return fault.gain > _SECOND_TRIAL * fault.price and failed.count(fault.first) < 2
        if len(state.dismissed) >= _MOST_DISMISSALS or any(not one.is_paid_for for one in faults):
            return fault.is_paid_for
        is_telling = fault.explained > _TELLING_SHARE or trial.hope > _ON_TRIAL * fault.price
        return is_telling and fault.gain > _LEAST_GAIN * fault.price

    for _ in range(_MOST_A_ROUND):
        trials = screen.trials(_affordable_trials(state), is_wanted)
        if not (ready := [one for one in trials if screen.is_ready(one) and is_wanted(one)]):
            break
        faults.append(screen.take(ready[0]))
    if faults:
        return state.revised(screen.evaluation, faults=(*state.faults, *faults), rivals=())
    return replace(state, rivals=tuple((screen.with_equivalents(one), one.x) for one in trials))


def cleared(search: Search, state: FitState, parameters: Parameters) -> FitState | None:
    """Return the state with its likeliest `rivals` if no fault could pay, and else None.

    `parameters` are the state's own, followed by faults. More values or wider errors would only
    lower a fault's gain, so a clean fit needs no other.
    """

    def with_faults(problem: Problem) -> Problem:
        return Problem(problem.predictor, parameters, problem.misfit)

    whole, few, more = state.sample.whole, state.sample.problem, len(parameters) - len(state.x)
    widened = replace(
        state,
        sample=replace(state.sample, whole=with_faults(whole), problem=with_faults(few)),
        block_widths=np.pad(
            state.block_widths, (0, len(parameters.blocks) - len(state.block_widths))
        ),
    ).revised(
        replace(state.evaluation, x=np.pad(state.x, (0, more))),
        errors=state.errors_shown,
        weighing=Weighing.POOLED,
    )
    screen = Screen(search, widened)
    trials = screen.trials(_affordable_trials(widened), lambda _: False)
    if any(
        one.hope > _NEARLY * one.fault.price or one.fault.explained > _TELLING_SHARE
        for one in trials
    ):
        return None
    return replace(widened, rivals=tuple((screen.with_equivalents(one), one.x) for one in trials))


def _affordable_trials(state: FitState) -> int:
    work = sum(run.flow.size for run in state.evaluation.prediction.starts)
    return int(np.clip(_WORK_A_SEARCH // max(work, 1), _FEWEST_TRIALS, _MOST_TRIALS))


def let_go(search: Search, state: FitState) -> FitState:
    """Return the state with each fault's gain updated, and without those that do not pay.

    Two that stand in for each other would both fail, so each may come back once.
    """
    faults = tuple(_judged(search, state, fault) for fault in state.faults)
    unpaid = [one for one in faults if not one.is_paid_for] or _over_budget(state, faults)
    if unpaid:
        x = state.x.copy()
        for fault in unpaid:
            x[fault.members] *= ~state.parameters.rests[fault.members]
        kept = tuple(one for one in faults if one not in unpaid)
        if evaluation := search.evaluate(x, state.problem):
            return state.revised(evaluation, faults=kept, dismissed=(*state.dismissed, *unpaid))
    widths = [width_of(state.parameters, one.members, state.x) for one in faults]
    if all(
        one.width / 2 <= width <= 2 * one.width for one, width in zip(faults, widths, strict=True)
    ):
        return replace(state, faults=faults)
    return state.revised(
        faults=tuple(replace(one, width=w) for one, w in zip(faults, widths, strict=True))
    )


def _over_budget(state: FitState, faults: tuple[Fault, ...]) -> list[Fault]:
    """Return the weakest of any leaks that together take all of their DMA's night flow."""
    parameters, spent = state.parameters, dict[tuple[int, int], float]()
    for fault in sorted(faults, key=lambda one: -one.gain):
        number = parameters.block_of[fault.first]
        if (budget := parameters.blocks[number].budget) is not None:
            key = number, budget[fault.first - parameters.slices[number].start]
            spent[key] = spent.get(key, 0.0) + state.x[fault.first] / parameters.upper[fault.first]
            if spent[key] > 1 - 1e-6:
                return [fault]
    return []


def _without(search: Search, state: FitState, fault: Fault) -> Evaluation | None:
    x = state.x.copy()
    x[fault.members] = 0.0
    return search.evaluate(x, state.problem, is_a_trial=True)


def _judged(search: Search, state: FitState, fault: Fault) -> Fault:
    """Return the fault with its gain: the least objective without it, less that with it."""
    point, problem, parameters = state.point, state.problem, state.parameters
    places = np.flatnonzero(np.isin(problem.free, fault.members))
    covariance, members = point.covariance(places), problem.free[places]

    def least(left: Floats, low: Floats | float, high: Floats | float, slack: float = 0.0) -> float:
        best = point.optimum(left)[places]
        beyond, variance = best - np.clip(best, low, high), covariance + slack * np.eye(len(places))
        return float(
            left @ left + (beyond @ solve_positive(variance, beyond) if len(places) else 0)
        )

    left, width = point.unexplained(state.evaluation), fault.width or 1.0
    with_it = least(left, problem.lower[members] / width, problem.upper[members] / width)
    evaluation = None
    if parameters.is_throttle[fault.first] or parameters.is_discrete[fault.first]:
        if not (evaluation := _without(search, state, fault)):
            return fault
        left = point.unexplained(evaluation)
    ordinary = state.block_widths[parameters.block_of[fault.first]] / width
    without_it = least(left, 0.0, 0.0, ordinary**2 + 1e-14)
    if evaluation and without_it - with_it < fault.price:
        # The pipes that carry a shut link's flow can mimic much, but only while it is shut.
        others = tuple(one for one in state.faults if one is not fault)
        left = state.revised(evaluation, faults=others).point.unexplained(evaluation)
        without_it = float(left @ left)
    return replace(
        fault, gain=without_it - with_it, explained=1 - with_it / max(without_it, 1e-300)
    )


def _placed(search: Search, state: FitState, fault: Fault) -> FitState:
    """Return the state with the fault where it suits best, and with its equivalent locations."""
    others = tuple(one for one in state.faults if one is not fault)
    block = state.parameters.blocks[state.parameters.block_of[fault.first]]
    has_places = block.rests and len(fault.members) == 1 and block.property not in PLANT_PROPERTIES
    if not (has_places and (evaluation := _without(search, state, fault))):
        return replace(state, faults=(*others, replace(fault, is_placed=True)))
    screen = Screen(search, state.revised(evaluation, faults=others))
    here = screen.measured(fault.members, state.evaluation)

    def is_better(trial: Trial) -> bool:
        margin, own = (one.fault.gain - one.fault.price for one in (trial, here))
        return margin > own + _TIE and trial.fault.first != fault.first

    trials = [*screen.closed(here), *screen.trials(3 * _affordable_trials(state), is_better)]
    better = [one for one in trials if one.evaluation and is_better(one)]
    best = max(better, key=lambda one: one.margin, default=here)
    found = replace(screen.with_equivalents(best), is_placed=True)
    if best is here:
        return replace(state, faults=(*others, replace(fault, alike=found.alike, is_placed=True)))
    return state.revised(best.evaluation, faults=(*others, found))
