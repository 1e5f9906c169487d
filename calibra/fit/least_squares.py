"""The default method, and the one loop of the fit.

    state = initial(problem)
    until nothing changes, or a limit is reached:
        state = solve(state)
        for update in UPDATES:
            state = update(state)

A limit only ends the loop. A nightly run is the same loop, from the values of the night before.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from calibra import cores
from calibra.arrays import Floats
from calibra.errors import SimulationError
from calibra.fit import by_parts
from calibra.fit.faults import already_there, let_go, search_faults, take_in
from calibra.fit.search import Estimate, Search, Stopped
from calibra.fit.solver import descend
from calibra.fit.stages import brought_in_step, is_out_of_step, perturbed
from calibra.fit.state import FitState, Weighing
from calibra.fit.updates import condense_again, estimate_errors, estimate_priors
from calibra.inverse.condensing import Sample, clustered
from calibra.inverse.forward.hydrant_drop import hydrant_readings
from calibra.inverse.observations import Observations, thinned
from calibra.inverse.problem import Evaluation, Problem
from calibra.network.probes import HEAD, PRESSURE, QUALITY
from calibra.uncertainty.error_model import LOGGER_HEIGHT, ErrorModel
from calibra.uncertainty.posterior import Posterior

_ROUNDS = 16  # of solving and updating, which bounds a fit whose updates never settle
_CLOSING_ROUNDS = 3  # of those, in which faults are only let go
_STEPS_A_ROUND = 3  # where the priors are about to change, a full descent would be wasted
_ROUGH_TOLERANCE = 2e-3  # there: a gain of a few units, in an objective of a thousand
_MOST_READINGS = 2400  # of a condensed problem, whose Cholesky factor takes a tenth of a second
_FEWEST_READINGS = 500  # that it is cut to where there are many values
_MOST_PRODUCTS = 7e9  # readings squared, times values: the work of one step
_LONG_SERIES = 60  # readings, beyond which condensing saves enough to be worth its approximation
_MOST_ENTRIES = 30_000_000  # of a Jacobian, which is held whole: 240 MB
_UNFITTED_SHARE = 0.5  # of the starting model's varying misfit, which a fit is expected to leave

# A fit shares its work among the cores itself, and BLAS's own threads would only wait for those.
one_blas_thread = threadpool_limits.wrap(limits=1, user_api="blas")

Update = Callable[[Search, FitState], FitState]
Review = Callable[[Floats, Observations], Problem | None]
"""Given `x` and the readings that it was fitted to, a problem of better readings, if any."""
Ahead = Callable[[FitState], object]
"""Starts work for a spare core, on a state that is the last unless its review changes it."""


@dataclass(frozen=True)
class LeastSquares:
    tolerance: float = 1e-4
    iterations: int = 60
    adapt_sigma: bool = True
    finds_faults: bool = True
    review: Review | None = None
    ahead: Ahead | None = None
    most_readings: int = _MOST_READINGS

    def __call__(self, search: Search) -> Estimate:
        return self.from_point(search, search.start)

    @one_blas_thread
    def from_point(self, search: Search, x: Floats) -> Estimate:
        """Return the estimate at the minimum that `x` leads to."""
        if by_parts.has_parts(search.problem):
            return self._by_parts(search, x)
        state, review = self._initial(search, x), self.review
        try:
            for done in range(_ROUNDS):
                state = solved = self._solved(search, state, is_last=done == _ROUNDS - 1)
                for update in self._updates(state, _ROUNDS - 1 - done):
                    state = update(search, state)
                if state.point is not solved.point or not state.is_converged:
                    continue
                settling = cores.meanwhile(partial(_settled, search, state))
                if self.ahead:
                    self.ahead(state)
                whole = review and review(state.x, state.problem.observations)
                settled = settling()
                if not whole:
                    break
                state = self._on_other_readings(search, state, whole, state.x)
                review = None
            else:
                settled = _settled(search, state)
            state = settled
            stop = "converged" if state.is_converged else "iterations"
        except Stopped as stopped:
            stop = str(stopped)
        search.keep(state.x)
        return Estimate(state.x, stop, state)

    def _by_parts(self, search: Search, x: Floats) -> Estimate:
        """Return the estimate from fitting the flows and then the decay, with one state of both."""
        whole, parameters = search.problem, search.problem.parameters
        of_quality = by_parts.blocks_of_quality(parameters)
        is_own, x = of_quality[parameters.block_of], x.copy()

        def reviewed(x: Floats, part: Observations) -> bool:
            nonlocal whole
            whole = (other := self.review and self.review(x, part)) or whole
            return bool(other)

        def of_flows(x: Floats, part: Observations) -> Problem | None:
            return by_parts.hydraulic_part(whole) if reviewed(x, part) else None

        def of_decay(own: Floats, part: Observations) -> Problem | None:
            x[is_own] = own
            return by_parts.quality_part(whole, x) if reviewed(x, part) else None

        with search.of_part(by_parts.hydraulic_part(whole)) as first:
            estimate = replace(self, review=of_flows, ahead=None).from_point(first, x)
        state = estimate.state
        assert state is not None
        x[~is_own] = state.x[~is_own]
        widths = state.block_widths.copy()
        stop = estimate.stop
        with search.of_part(by_parts.quality_part(whole, x)) as second:
            try:
                decay = replace(self, review=of_decay, ahead=None).from_point(second, x[is_own])
                assert decay.state is not None
                x[is_own], widths[of_quality] = decay.x, decay.state.block_widths
                stop = decay.stop if stop == "converged" else stop
            except Stopped as stopped:
                stop = str(stopped)
        search.join(x, first, second)
        # No limit applies, since the result needs this state.
        both = Search(by_parts.on_known_flows(whole))
        state = replace(state, block_widths=widths)
        return Estimate(x, stop, self._on_other_readings(both, state, both.problem, x))

    def _updates(self, state: FitState, rounds_left: int) -> list[Update]:
        updates: list[Update] = [condense_again, estimate_errors, estimate_priors]
        if self.finds_faults and any(block.fault for block in state.parameters.blocks):
            updates.append(search_faults if rounds_left > _CLOSING_ROUNDS else let_go)
        return updates if rounds_left else []

    def _solved(self, search: Search, state: FitState, is_last: bool) -> FitState:
        is_rough = state.parameters.adapts
        # EPANET's merging of plugs leaves a misfit of quality too rough for a finer search.
        has_quality = (state.problem.observations.quantity == QUALITY).any()
        tolerance = _ROUGH_TOLERANCE if is_rough or has_quality else self.tolerance
        steps = _STEPS_A_ROUND if is_rough and not is_last else self.iterations
        point, is_converged = descend(search, state.point, tolerance, steps)
        if point is state.point and not is_converged:
            search.check()
        return replace(state, point=point, is_converged=is_converged)

    def _initial(self, search: Search, x: Floats) -> FitState:
        whole, parameters = search.problem, search.problem.parameters
        x = np.clip(x, whole.lower, whole.upper)
        start = _evaluated(search, whole, x)
        state = state_at(whole, start)
        if is_out_of_step(whole, start):
            start = _in_step(search, state.point)
        if self.adapt_sigma and whole.precision.any():
            state = replace(state, weighing=Weighing.FULL if parameters.adapts else Weighing.POOLED)
        with suppress(Stopped):
            state = self._sampled(search, state, whole, start)
            if state.weighing is Weighing.FULL and not start.prediction.can_fall_out_of_step:
                state = state.revised(errors=_first_errors(state))
                # Once pipes have been roughened to mimic a fault, it stands out less.
                state = take_in(search, state) if self.finds_faults else state
        return state

    def _sampled(
        self, search: Search, state: FitState, whole: Problem, start: Evaluation
    ) -> FitState:
        """Return the state on the `whole` problem's readings, condensed if they are many."""
        affordable = max(round(np.sqrt(_MOST_PRODUCTS / max(len(whole.free), 1))), _FEWEST_READINGS)
        most = (
            min(self.most_readings, affordable) if whole.parameters.adapts else self.most_readings
        )
        if not _is_long(whole, start, most):
            return state.revised(start, sample=Sample.of_all(whole))
        sample = clustered(whole, start, most)
        sample, evaluation = sample.renewed(start, _evaluated(search, sample.problem, start.x))
        search.stand_in(sample, start, evaluation)
        return state.revised(evaluation, sample=sample)

    def _on_other_readings(
        self, search: Search, state: FitState, whole: Problem, x: Floats
    ) -> FitState:
        start = _evaluated(search, whole, x)
        state = self._sampled(search, replace(state, errors=_assumed_errors(whole)), whole, start)
        return state.revised(errors=state.errors_shown)


def _settled(search: Search, state: FitState) -> FitState:
    """Return the last state, which a switch at the file's own accuracy may move a little."""
    point = perturbed(search, state.point)
    return state if point is state.point else replace(state, point=point)


def state_at(problem: Problem, evaluation: Evaluation) -> FitState:
    """Return the state on all the readings, with the errors and the priors as they are stated."""
    parameters = problem.parameters
    return FitState(
        sample=Sample.of_all(problem),
        errors=_assumed_errors(problem),
        weighing=Weighing.STATED,
        point=Posterior(problem, evaluation),
        block_widths=np.array([float(not block.rests) for block in parameters.blocks]),
        faults=already_there(parameters, evaluation.x),
    ).revised()


def _assumed_errors(problem: Problem) -> ErrorModel:
    """Return the errors before any fit. On the defaults they allow for unfitted heights."""
    readings, parameters = problem.observations, problem.parameters
    network, fitted = parameters.network, parameters.entries[parameters.kinds == "sensor_offset"]
    is_unknown = np.isin(readings.quantity, (PRESSURE, HEAD)) & ~np.isin(readings.sensor, fitted)
    height = LOGGER_HEIGHT / network.units.metres * readings.probes.scale(network)
    errors = ErrorModel.assumed(readings, height * is_unknown * parameters.adapts)
    if not parameters.adapts:
        return errors
    tests = hydrant_readings(problem.predictor.experiments, readings)
    return errors.of_hydrant_tests(readings, *tests, network.units.factor("m", "pressure"))


def _first_errors(state: FitState) -> ErrorModel:
    """Return the errors that the fit is expected to leave.

    It will take up each series' mean and much of the rest, but never all of a sigma.
    Nor can it take up the scatter of condensed readings about their means.
    """
    sample = state.sample
    readings, used = sample.whole.observations, sample.is_used
    series = state.errors.series_of(readings)
    fittable = sample.residuals(state.evaluation) - sample.scatter
    means = np.bincount(series, fittable * used) / np.maximum(np.bincount(series, used), 1)
    left = _UNFITTED_SHARE * (fittable - means[series])
    errors = state.errors.estimate(
        readings, sample.scatter + left, used, 0.0, left * (sample.repeats > 1)
    )
    return replace(errors, own=np.maximum(errors.own, state.errors.own))


def _is_long(whole: Problem, start: Evaluation, most: int) -> bool:
    """Return whether to condense. A study's own objective stays exact if that is affordable."""
    readings = whole.observations
    if len(readings) * len(whole.free) > _MOST_ENTRIES:
        return True
    if start.prediction.can_fall_out_of_step:
        return False
    is_balanced = any(run.scenario.balances for run in start.prediction.runs)
    if whole.parameters.adapts or is_balanced:
        return len(readings) > 1.5 * most or np.bincount(readings.series).max() > _LONG_SERIES
    return len(readings) > 2 * most


def _in_step(search: Search, start: Posterior) -> Evaluation:
    """Return where the fit proper starts, found on as many readings as memory allows."""
    whole = start.problem
    if len(whole.observations) * len(whole.free) <= _MOST_ENTRIES:
        return brought_in_step(search, start).evaluation
    rows = thinned(whole.observations, whole.misfit.weight > 0, _MOST_READINGS)
    # With the last reading its runs are as long as the whole problem's, and can serve for those.
    few = whole.restricted(np.union1d(rows, whole.observations.time.argmax()))
    point = Posterior(few, _evaluated(search, few, start.evaluation.x))
    return _evaluated(search, whole, brought_in_step(search, point).evaluation.x)


def _evaluated(search: Search, problem: Problem, x: Floats) -> Evaluation:
    if (evaluation := search.evaluate(x, problem)) is None:
        raise SimulationError("the hydraulics fail at the starting values of the parameters.")
    return evaluation
