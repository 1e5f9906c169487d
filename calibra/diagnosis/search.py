"""Find the faults that are there together, by one criterion.

A fault is named if, with the others in place and the parameters and errors fitted again, it lowers
the deviance by more than its price: what the best of its kind could gain by chance. A kind with few
places to be is cheap, so a sensor is blamed before the set-up, and that before the network.

Faults are added one by one. The first was then judged without the second, so each is taken out in
turn and searched for again.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from calibra.arrays import Floats
from calibra.diagnosis.candidates import ALIKE, Candidate, Trial, throttle_price, trials
from calibra.diagnosis.placing import along_the_main
from calibra.diagnosis.screening import Fault, Screen, evaluate_with
from calibra.diagnosis.suspects import Suspect
from calibra.errors import SimulationError
from calibra.inverse.problem import Problem

_LARGE_RUN = 40_000  # links times instants
# Shares of its price. Errors that have grown to cover a fault hide most of its gain.
_WORTH_TRYING, _WORTH_SIMULATING = 0.35, 0.6
_TIE = 2.0  # of the deviance, within which the later judgement stands
_RIVALS, _RIVAL = 3, 0.4  # how many are refitted, if they have this share of the best one's gain
_EARLY_SHARE = 0.2  # of the readings
_CONVERGED = 10.0  # of the deviance, between what is promised and what is reached


_Key = tuple[str, int]


class _Effort(NamedTuple):
    searches: int
    reserved: int  # of those, to judge earlier faults again
    simulated: int  # of the links in each search
    refitted: int  # of its faults
    steps: int  # of each refit
    moved: int  # links along the same main, at which a closure is tried too


_THOROUGH = _Effort(searches=8, reserved=3, simulated=7, refitted=5, steps=4, moved=40)
_BRIEF = _Effort(searches=2, reserved=0, simulated=2, refitted=2, steps=2, moved=0)


class _Judged(NamedTuple):
    fault: Fault
    gain: float
    explained: float
    screen: Screen | None = None  # with it in place, if it was refitted

    @property
    def margin(self) -> float:
        return self.gain - self.fault.price

    @property
    def evidence(self) -> float:
        """The gain, less what fitting the fault's size would give anyway."""
        return self.gain - len(self.fault.size)


# Its matrices are small, and the threads of NumPy and of SciPy would only wait for one another.
@threadpool_limits.wrap(limits=1, user_api="blas")
def find_faults(problem: Problem, x: Floats) -> tuple[list[Suspect], list[Candidate]]:
    """From the fitted values `x`. Those that are named come first, then the next likeliest."""
    x, throttles = _throttles_apart(problem, x)
    screen = Screen(problem, evaluation := evaluate_with(problem, x, throttles), throttles)
    work = sum(run.flow.size for run in evaluation.prediction.runs)
    effort = _THOROUGH if work < _LARGE_RUN else _BRIEF
    x, throttles = screen.best_x(screen.unexplained), screen.resized_faults()
    screen = _refitted(screen, x, throttles, effort.steps, screen) or screen
    search = _Search(screen, effort)
    search.run()
    return _reported(search.named(), search.others())


class _Search:
    def __init__(self, screen: Screen, effort: _Effort) -> None:
        self.screen, self._effort, self._searches_left = screen, effort, effort.searches
        self._in_place = {_key(f): _Judged(f, screen.gain_of(f), np.nan) for f in screen.faults}
        self._seen: dict[_Key, _Judged] = {}

    def run(self) -> None:
        doubted = list(self._in_place)
        while self._searches_left > min(len(doubted), self._effort.reserved):
            if not (best := self._best_with(self.screen)):
                break
            doubted = [_key(fault) for fault in self.screen.faults]
            self._take(best)
        for key in doubted[: self._effort.reserved]:
            if self._searches_left:
                self._judge_again(key)
        for fault in self.screen.faults:
            if self._effort.moved and _nature(fault) == "throttled":
                self._place(_key(fault))

    def _place(self, key: _Key) -> None:
        """A closure shows which main is shut far better than where along it."""
        found, screen = self._in_place[key], self.screen
        losses = along_the_main(screen, key, self._effort.moved)
        best = min(losses, key=losses.__getitem__, default=None)
        if best is not None and losses[best] < -_TIE:
            closed = Fault.closure(best, found.fault.price)
            rest = [fault for fault in screen.faults if _key(fault) != key]
            moved = _refitted(screen, screen.x, [*rest, closed], self._effort.steps)
            if moved and _deviance(moved) < _deviance(screen):
                self.screen, losses = moved, losses | {key[1]: 0.0}
                found = found._replace(fault=replace(closed, alike=found.fault.alike))
        likes = [link for link, loss in losses.items() if loss < ALIKE]
        alike = np.setdiff1d([*found.fault.alike, *likes], found.fault.element).astype(int)
        self._in_place[_key(found.fault)] = found._replace(fault=replace(found.fault, alike=alike))

    def _best_with(self, screen: Screen, hint: int | None = None) -> _Judged | None:
        self._searches_left -= 1
        found = _searched(screen, self._effort, hint)
        self._seen = {_key(one.fault): one for one in found} | self._seen
        return _best_with_its_likes(found)

    def _take(self, found: _Judged) -> None:
        self._in_place[_key(found.fault)], self.screen = found, found.screen or self.screen

    def _judge_again(self, key: _Key) -> None:
        rest = [fault for fault in self.screen.faults if _key(fault) != key]
        if not (without := _refitted(self.screen, self.screen.x, rest, self._effort.steps)):
            return
        hint = key[1] if key[0] == "throttled" else None  # the valve may be quite shut
        best, limit = self._best_with(without, hint), _total(self.screen) + _TIE
        if best and best.fault.kind == key[0] == "throttled" and key[1] in best.fault.alike:
            # This sample cannot tell the two apart, so the valve that the fit throttled stays.
            alike = np.setdiff1d([best.fault.element, *best.fault.alike], key[1])
            self._in_place[key] = best._replace(
                fault=replace(self._in_place[key].fault, alike=alike)
            )
        elif best and _total(best.screen or without) < limit:
            self._take(best)
        elif _total(without) < limit:
            self.screen = without
        else:
            gain = _deviance(without) - _deviance(self.screen)
            self._in_place[key] = self._in_place[key]._replace(gain=gain)

    def named(self) -> list[_Judged]:
        found = [
            (self._in_place[_key(fault)], fault.size) for fault in self.screen.resized_faults()
        ]
        resized = [one._replace(fault=replace(one.fault, size=size)) for one, size in found]
        return sorted(resized, key=lambda one: -one.gain)

    def others(self) -> list[_Judged]:
        named = set(map(_key, self.screen.faults))
        others = (one for key, one in self._seen.items() if key not in named)
        return sorted(others, key=lambda one: -one.evidence)


def _best_with_its_likes(found: list[_Judged]) -> _Judged | None:
    if not (best := next((one for one in found if one.screen and one.margin > 0), None)):
        return None
    likes = [
        [one.fault.element, *one.fault.alike]
        for one in found
        if one.screen and one.gain > best.gain - ALIKE
        if _nature(one.fault) == _nature(best.fault)
    ]
    alike = np.setdiff1d(np.concatenate(likes), best.fault.element)
    return best._replace(fault=replace(best.fault, alike=alike))


def _nature(fault: Fault) -> str:
    return "throttled" if fault.kind == "status" and fault.size[0] < 0 else fault.kind


def _key(fault: Fault) -> _Key:
    return fault.kind, fault.element


def _deviance(screen: Screen) -> float:
    """A linearisation is believed only near by."""
    return min(screen.reached, max(screen.deviance, screen.reached - _CONVERGED))


def _total(screen: Screen) -> float:
    return _deviance(screen) + sum(fault.price for fault in screen.faults)


def _throttles_apart(problem: Problem, x: Floats) -> tuple[Floats, list[Fault]]:
    """The valves that the fit has throttled are faults in place, to be judged like any other."""
    rests = problem.parameters.rests
    fitted, at_rest = problem.properties(x), problem.properties(x * ~rests)
    faults = []
    for name in ("setting", "minor_loss"):
        change = fitted[name] - at_rest[name]
        for link in np.flatnonzero(change > 0).tolist():
            faults.append(Fault("throttled", link, change[[link]], throttle_price(problem), name))
    return x * ~rests, faults


def _refitted(
    near: Screen, x: Floats, faults: Sequence[Fault], steps: int, best: Screen | None = None
) -> Screen | None:
    """Gauss-Newton steps, with these faults in place."""
    changed = set(map(_key, faults)) ^ set(map(_key, near.faults))
    is_alike = all(kind not in ("status", "throttled", "inflow") for kind, _ in changed)
    with suppress(SimulationError):
        for done in range(steps):
            if best and best.reached - best.deviance < _CONVERGED:
                break
            evaluation = evaluate_with(near.problem, x, faults)
            if is_alike and not (done or evaluation.prediction.has_movable_switches):
                evaluation.jacobian = near.evaluation.jacobian
            near = Screen(near.problem, evaluation, faults, near)
            best = near if not best or near.reached < best.reached else best
            x, faults = near.best_x(near.unexplained), near.resized_faults()
    return best


def _judged(screen: Screen, trial: Trial) -> _Judged:
    """By what it leaves of the screen's misfit, before any refit."""
    before = float(screen.unexplained @ screen.unexplained)
    gain = before - float(trial.remainder @ trial.remainder)
    return _Judged(trial.fault, gain, gain / before)


def _is_worth_trying(screen: Screen, trial: Trial, hint: int | None = None) -> bool:
    if _key(trial.fault) == ("status", hint):
        return True
    is_hidden = screen.is_strained or trial.fault.kind in ("offset", "drift", "status")
    share = _WORTH_TRYING if is_hidden else _WORTH_SIMULATING
    return _judged(screen, trial).evidence > share * (trial.fault.price - len(trial.fault.size))


def _searched(screen: Screen, effort: _Effort, hint: int | None) -> list[_Judged]:
    """The likeliest further faults, the best first."""
    judged, is_worth_trying = partial(_judged, screen), partial(_is_worth_trying, screen, hint=hint)
    screened = [
        _simulated(screen, one) if one.fault.kind == "status" and is_worth_trying(one) else one
        for one in trials(screen, effort.simulated, hint)
    ]
    if screen.is_strained or any(one.fault.property and is_worth_trying(one) for one in screened):
        screened += [_simulated(screen, one) for one in _while_in_step(screen, effort.simulated)]
    screened.sort(key=lambda trial: -judged(trial).margin)
    result: dict[_Key, _Judged] = {}
    worthy = [one for one in screened if is_worth_trying(one)]
    # Derivatives may misjudge a whole kind, so the best of each is a rival too.
    rivals = [
        *(one for one in worthy if _key(one.fault) == ("status", hint)),
        *[one for one in worthy if judged(one).gain > _RIVAL * judged(worthy[0]).gain][:_RIVALS],
        *reversed({one.fault.kind: one for one in reversed(worthy)}.values()),
    ]
    for trial in rivals:
        if len(result) < effort.refitted and _key(trial.fault) not in result:
            faults = [*screen.faults, trial.fault]
            refitted = _refitted(screen, trial.x, faults, effort.steps)
            # The model without it gets the benefit of the doubt, should its fit be unfinished.
            gain = screen.deviance - _deviance(refitted or screen)
            explained = -np.expm1(-max(gain, 0) / len(screen.unexplained))  # of the variance
            result[_key(trial.fault)] = _Judged(trial.fault, gain, explained, refitted)
    for trial in screened:
        result.setdefault(_key(trial.fault), judged(trial))
    return sorted((one for one in result.values() if one.gain > 0), key=lambda one: -one.margin)


def _while_in_step(screen: Screen, links: int) -> Iterator[Trial]:
    """A fault shifts the switches, and a fit bends out of all shape to follow them.

    So the network's faults are also screened on the early readings, from the starting values.
    """
    if not (screen.evaluation.prediction.can_fall_out_of_step and screen.x.any()):
        return
    time, start = screen.problem.observations.time, np.zeros(len(screen.x))
    early = screen.problem.restricted(is_early := time <= np.quantile(time, _EARLY_SHARE))
    faults = [
        one if one.effect is None else replace(one, effect=one.effect[is_early])
        for one in screen.faults
    ]
    with suppress(SimulationError):
        in_step = Screen(early, evaluate_with(early, start, faults), faults)
        for trial in trials(in_step, links):
            # Only a simulation shows what a change of status would gain.
            is_likely = trial.fault.kind == "status" or _is_worth_trying(in_step, trial)
            if trial.fault.property and is_likely:
                yield trial._replace(x=start)


def _simulated(screen: Screen, trial: Trial) -> Trial:
    """Derivatives give only the direction of so large a change as a link's status."""
    try:
        evaluation = evaluate_with(screen.problem, trial.x, [*screen.faults, trial.fault])
    except SimulationError:
        return trial._replace(remainder=screen.unexplained)
    return trial._replace(remainder=screen.remainder(evaluation))


def _reported(named: list[_Judged], others: list[_Judged]) -> tuple[list[Suspect], list[Candidate]]:
    suspects, candidates = [], []
    for place, (fault, gain, explained, refitted) in enumerate([*named, *others]):
        kind, size, is_named = fault.kind, float(fault.size[0]), place < len(named)
        if kind in ("offset", "drift"):
            if gain > fault.price / 2:
                suspects.append(Suspect(fault.element, kind, size, gain, is_named))
            continue
        flow = size * fault.flow
        kind = {"status": "open" if size > 0 else "closed"}.get(kind, kind)
        is_confirmed = is_named or bool(refitted)
        candidates.append(
            Candidate(
                kind, fault.element, flow, gain, is_confirmed, explained, is_named, fault.alike
            )
        )
    return suspects, candidates
