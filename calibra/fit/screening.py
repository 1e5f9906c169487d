"""Every fault that might be there, screened by derivatives at the cost of one Jacobian.

A fault is judged on the part of it that the values in the fit could not have mimicked, even if they
have absorbed it already: see `Posterior.unexplained`. The likeliest are then simulated, since a
derivative gives only the direction of so large a change as a valve's closing.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.fit.fault_terms import ROOMY, closures, highest_values, prices, width_of
from calibra.fit.search import Search
from calibra.fit.state import Fault, FitState
from calibra.inverse.dense import by_columns
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.inverse.problem import Evaluation
from calibra.network.probes import QUALITY

_ALIKE = 7.0  # what the objective may lose by taking one place for another
_NEARLY_AS_MUCH = 0.02  # of a large gain, which the linear model is no surer of
_PARALLEL = 0.7  # a cosine, under which two faults are not one in two places
_INDISTINGUISHABLE = 0.98  # a cosine, over which the model is not exact enough to tell them apart
_IN_SERIES = 0.9995  # a cosine, over which not even a simulation tells two links apart
_MOST_HIDDEN = 10.0  # the factor by which errors that have grown to cover a fault may cut its gain
_LONGEST_MOVE = 3.0  # of an ordinary value in a trial, in standard deviations of its prior
_SATURATED = 1.15  # a throttle that falls so far short of its derivative may be a closure
_MOST_GROWTH = 2.0  # of the effect of a throttle in a loop, beyond what its trial showed
_OVER_THE_METERS = 1.5  # a ratio, which allows for the error of a size that derivatives predict
_SAME_FLOW = 0.15  # relative: no more than the demands along a main are known to


class Trial(NamedTuple):
    fault: Fault
    x: Floats
    left: Floats  # unexplained, with it in place
    evaluation: Evaluation | None = None
    growth: float = 1.0  # of its simulated effect, that would suit best

    @property
    def hope(self) -> float:
        """The fault's gain, once the errors have shrunk by what it explains."""
        return self.fault.gain / max(1 - self.fault.explained, 1 / _MOST_HIDDEN)

    @property
    def margin(self) -> float:
        return self.hope - self.fault.price


class Screen:
    """A screen with a column for each possible fault. One that is taken stays in place."""

    def __init__(self, search: Search, state: FitState) -> None:
        self._search, self._state, self._point = search, state, state.point
        self._parameters = parameters = state.parameters
        self.evaluation, self.left = state.evaluation, state.point.unexplained(state.evaluation)
        self._basis: Floats = np.zeros((len(self.left), 0))  # of the faults that were taken
        self._closure_of = closures(parameters)
        self._prices = prices(parameters, np.array([one.first for one in state.faults], dtype=int))
        is_screened = np.isfinite(self._prices)
        is_screened[[member for fault in state.faults for member in fault.members]] = False
        is_screened &= ~(parameters.is_discrete & (parameters.initial > 0))  # its throttle is
        self._columns = np.flatnonzero(is_screened)
        has_budget = np.array([block.budget is not None for block in parameters.blocks])
        self._is_metered = has_budget[parameters.block_of[self._columns]]
        self._effects = self._distinct_effects()
        self._squares = np.einsum("ij,ij->j", self._effects, self._effects, dtype=float)
        # Those that were taken already, and those that a simulation has refuted.
        self._is_barred, self._is_refuted = np.zeros((2, len(parameters)), dtype=bool)

    def _distinct_effects(self) -> Floats:
        """Return the part of each column's effect that nothing in the fit can mimic."""
        problem, model, parameters = self._state.problem, self._point.model, self._parameters
        readings, experiments = problem.observations, problem.predictor.experiments
        is_cheap = np.array([isinstance(one.forward, Hydraulic) for one in experiments])
        is_thorough = np.array([bool(b.fault and b.fault.in_transients) for b in parameters.blocks])
        is_thorough = is_thorough[parameters.block_of[self._columns]] & ~is_cheap.all()

        def distinct(raw: Floats) -> Floats:
            return model.remainder(model.weighted(raw)).astype(np.float32, copy=False)

        def of_columns(columns: Ints, thorough: bool) -> Floats:
            rows = (is_cheap[readings.experiment] | thorough) & (readings.quantity != QUALITY)
            raw = problem.derivatives(self.evaluation, columns, rows, np.float32)
            return by_columns(distinct, raw, may_overwrite=True)

        if not is_thorough.any():
            return of_columns(self._columns, False)
        effects = np.zeros((len(self.left), len(self._columns)), np.float32)
        for thorough in (False, True):
            places = is_thorough == thorough
            effects[:, places] = of_columns(self._columns[places], thorough)
        return effects

    def _distinct(self, vectors: Floats) -> Floats:
        return np.asarray(vectors - self._basis @ (self._basis.T @ vectors))

    def _gains(self) -> tuple[Floats, Floats]:
        """Return each column's gain on its own, and its best size along its derivative."""
        parameters, x = self._parameters, self.evaluation.x
        ends = parameters.column("lower"), highest_values(parameters, x)
        down, up = ((ends - parameters.values(x)) / parameters.slopes(x))[:, self._columns]
        along = self.left.astype(np.float32) @ self._effects
        wanted = -along / np.maximum(self._squares, 1e-30)
        size = np.clip(wanted, down, up)
        # A leak that would have to be far more than the meters allow is something else.
        is_possible = (self._squares > 1e-18) & ~(
            self._is_metered & (wanted > _OVER_THE_METERS * up)
        )
        return -size * (2 * along + size * self._squares) * is_possible, size

    def _cosines(self, place: int) -> Floats:
        effect = self._distinct(self._effects[:, place]).astype(np.float32)
        lengths = np.sqrt(np.maximum(self._squares * self._squares[place], 1e-60))
        return np.asarray(np.abs(effect @ self._effects) / lengths)

    def _predicted(self, most_links: int) -> Iterator[Trial]:
        """Yield the best fault of each kind, and several links, since only a run judges those."""
        parameters = self._parameters
        columns = self._columns
        gains, sizes = self._gains()
        margins = np.where(
            self._is_barred[columns] | (gains < 1), -np.inf, gains - self._prices[columns]
        )
        is_link = (parameters.is_throttle | parameters.is_discrete)[columns]
        for number in np.unique(parameters.block_of[columns[~is_link]]).tolist():
            places = np.flatnonzero(parameters.block_of[columns] == number)
            if (kind := parameters.blocks[number].fault) and kind.values > 1:
                yield from self._of_several(places.reshape(-1, kind.values))
            elif margins[best := places[[margins[places].argmax()]]] > -np.inf:
                yield self._along(best, sizes[best])
        margins[~is_link] = -np.inf
        for _ in range(most_links if len(margins) else 0):
            if margins[place := int(margins.argmax())] > -np.inf:
                yield self._along(np.array([place]), sizes[[place]])
                margins[self._cosines(place) > _IN_SERIES] = margins[place] = -np.inf

    def _of_several(self, groups: Ints) -> Iterator[Trial]:
        for places in (one for one in groups if not self._is_barred[self._columns[one[0]]]):
            effects = self._distinct(self._effects[:, places].astype(float))
            normal = effects.T @ effects + np.eye(len(places)) / ROOMY**2
            yield self._along(places, -np.linalg.solve(normal, self.left @ effects))

    def _along(self, places: Ints, sizes: Floats) -> Trial:
        """Return the trial of a fault of these sizes, as the derivatives predict it."""
        parameters = self._parameters
        members = self._columns[places]
        x = self.evaluation.x.copy()
        values, ends = parameters.values(x), map(parameters.column, ("lower", "upper"))
        values[members] += np.where(
            parameters.is_discrete[members], 1.0, sizes * parameters.slopes(x)[members]
        )
        x[members] = parameters.to_x(np.clip(values, *ends))[members]
        return self._judged(
            members, x, self.left + self._distinct(self._effects[:, places] @ sizes)
        )

    def _judged(self, members: Ints, x: Floats, left: Floats) -> Trial:
        before = max(float(self.left @ self.left), 1e-300)
        gain = before - float(left @ left)
        by_chance = min(len(members) / len(self._state.problem.observations), 0.99)
        explained = max(gain / before - by_chance, 0.0) / (1 - by_chance)
        width = width_of(self._parameters, members, x)
        return Trial(Fault(members, self._prices[members[0]], gain, explained, width), x, left)

    def measured(self, members: Ints, evaluation: Evaluation) -> Trial:
        """Return a fault's trial from a simulation with it in place, resized if it has a size."""
        parameters = self._parameters
        first = members[0]
        growth = 1.0
        effect = self._distinct(self._point.unexplained(evaluation)) - self.left
        if not parameters.is_discrete[first]:
            growth = max(-float(effect @ self.left) / max(float(effect @ effect), 1e-300), 0.0)
            most = _MOST_GROWTH if self._closure_of[first] >= 0 else np.inf
            is_at_most = evaluation.x[first] >= 0.999 * parameters.upper[first]
            effect = effect * min(growth, 1.0 if is_at_most else most)
        trial = self._judged(members, evaluation.x, self.left + effect)
        return Trial(
            replace(trial.fault, is_confirmed=True), trial.x, trial.left, evaluation, growth
        )

    def _simulated(self, trial: Trial) -> Iterator[Trial]:
        """Yield the simulated trial, with the other values following. A throttle is shut too."""
        point, parameters, members = self._point, self._parameters, trial.fault.members
        step, free = point.optimum(trial.left) - point.model.z, point.problem.free
        step *= ~parameters.rests[free]
        longest = np.abs(step[parameters.kinds[free] != "sensor_offset"]).max(initial=0)
        x = np.where(
            parameters.rests, trial.x, point.moved(step / max(longest / _LONGEST_MOVE, 1.0))
        )
        if not (evaluation := self._search.evaluate(x, point.problem, is_a_trial=True)):
            return
        yield (throttled := self.measured(members, evaluation))
        if throttled.growth > _SATURATED and x[members[0]] > 0:
            yield from self.closed(throttled)

    def closed(self, throttled: Trial) -> Iterator[Trial]:
        """Yield the trial of shutting a throttled link, if it may be shut."""
        first, x = throttled.fault.first, throttled.x.copy()
        if (closure := self._closure_of[first]) >= 0 and not self._is_barred[closure]:
            x[[first, closure]] = 0.0, self._parameters.lower[closure]
            if evaluation := self._search.evaluate(x, self._point.problem, is_a_trial=True):
                yield self.measured(np.array([closure]), evaluation)

    def trials(self, most: int, is_wanted: Callable[[Trial], bool]) -> list[Trial]:
        """Return the likeliest faults, best first. Up to `most` wanted ones are simulated.

        A derivative promises at least what a run would show, so none is run that could not win.
        """
        found = []
        best = -np.inf
        for trial in sorted(self._predicted(most), key=lambda one: -one.margin):
            outcomes = [trial]
            if self._is_refuted[trial.fault.first]:
                continue
            if trial.margin > best and is_wanted(trial):
                if self._parameters.rests[trial.fault.first] and (most := most - 1) >= 0:
                    outcomes = list(self._simulated(trial))
                    self._is_refuted[trial.fault.members] = not any(map(is_wanted, outcomes))
                best = max([best, *(one.margin for one in outcomes if self.is_ready(one))])
            found += outcomes
        return sorted((one for one in found if one.fault.gain > 0), key=lambda one: -one.margin)

    def is_ready(self, trial: Trial) -> bool:
        """Return whether the fault may be taken: it was simulated, or is in the fit already."""
        return trial.fault.is_confirmed or not self._parameters.rests[trial.fault.first]

    def with_equivalents(self, trial: Trial) -> Fault:
        """Return the trial's fault, with the locations that look the same to these sensors."""
        parameters, columns, fault = self._parameters, self._columns, trial.fault
        own = np.append(np.flatnonzero(self._closure_of == fault.first), fault.first)[0]
        if len(fault.members) > 1 or not parameters.rests[own] or own not in columns:
            return fault
        place, gains = int(columns.searchsorted(own)), self._gains()[0]
        is_kindred = parameters.block_of[columns] == parameters.block_of[own]
        is_kindred |= parameters.is_throttle[columns] & parameters.is_throttle[own]
        is_as_good = gains > max(gains[place] * (1 - _NEARLY_AS_MUCH) - _ALIKE, 0.0)
        if parameters.is_throttle[own]:
            is_as_good |= self._on_one_main(own)
        is_alike = self._cosines(place) > np.where(is_as_good, _PARALLEL, _INDISTINGUISHABLE)
        return replace(fault, alike=np.setdiff1d(columns[is_kindred & is_alike], own))

    def _on_one_main(self, throttle: int) -> Bools:
        """Return a mask of the throttles whose links always have nearly this one's flow."""
        parameters, runs = self._parameters, self.evaluation.prediction.starts
        flows = np.abs(np.concatenate([run.flow for run in runs]))
        own = flows[:, [parameters.entries[throttle]]]
        is_same = np.linalg.norm(flows - own, axis=0) < _SAME_FLOW * np.linalg.norm(own)
        is_throttle = parameters.is_throttle[self._columns]
        return np.asarray(is_throttle & is_same[parameters.entries[self._columns] * is_throttle])

    def take(self, trial: Trial) -> Fault:
        """Screen the others from now on with this fault in place."""
        fault = self.with_equivalents(trial)
        self._is_barred[[*fault.members, *fault.alike]] = True
        self._is_barred |= self._closure_of == fault.first
        if not self._parameters.is_discrete[fault.first]:
            shapes: Floats = (trial.left - self.left)[:, None]
            if len(fault.members) > 1:
                shapes = self._effects[:, self._columns.searchsorted(fault.members)]
            more = np.linalg.qr(self._distinct(shapes))[0]
            self._squares -= np.square(more.T.astype(np.float32) @ self._effects).sum(axis=0)
            self._basis = np.column_stack([self._basis, more])
        self.left, self.evaluation = self._distinct(trial.left), trial.evaluation or self.evaluation
        return fault
