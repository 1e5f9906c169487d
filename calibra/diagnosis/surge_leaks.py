"""Look in transient readings for a leak that nobody declared. A leak reflects and damps the waves.

Each junction costs a run. It is screened on what the parameters cannot mimic, and the best are then
fitted with them. A leak is named by the same price as any fault, on as many readings as are
independent.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from calibra.arrays import Floats, scattered
from calibra.diagnosis.candidates import ALIKE, Candidate, price
from calibra.diagnosis.screening import Fault, evaluate_with
from calibra.errors import SimulationError
from calibra.hydraulics.outflows import emitter_flow_per_coefficient
from calibra.inverse.problem import Evaluation, Problem
from calibra.uncertainty.posterior import regular_precision

_MOST_JUNCTIONS, _REFITTED, _STEPS = 100, 3, 4
_LEAST_EXPLAINED = 0.3  # of the misfit; less may be any small fault of the model


def find_leaks(problem: Problem, x: Floats) -> list[Candidate]:
    """The likeliest first. None is looked for where the residuals are plain noise."""
    evaluation, network = problem.evaluate(x), problem.predictor.simulator.network
    residuals = problem.misfit.residuals(evaluation.simulated)
    if _independent(residuals) > 0.8 * len(residuals) or "leak" in problem.parameters.kinds:
        return []
    nodes = network.junctions[np.argsort(scattered(len(network.junctions)))[:_MOST_JUNCTIONS]]
    entries = np.ones(len(nodes)), (nodes, np.arange(len(nodes)))
    directions = {"emitter": csr_array(entries, (network.node_count, len(nodes)))}
    leaks = problem.predictor.matrix(evaluation.prediction, directions)
    fit = _Fit(problem, evaluation)
    screened = [fit.step(evaluation, effect) for effect in leaks.T]
    order = sorted(
        (i for i, (step, _) in enumerate(screened) if step[-1] > 0), key=lambda i: screened[i][1]
    )
    found = []
    for column in order[:_REFITTED]:
        with suppress(SimulationError):
            found.append(fit.with_a_leak(int(nodes[column]), leaks[:, column]))
    found.sort(key=lambda leak: -leak.gain)
    if not found or found[0].gain < price(len(nodes)) or found[0].explained < _LEAST_EXPLAINED:
        return found
    alike = np.array([one.element for one in found[1:] if one.gain > found[0].gain - ALIKE], int)
    return [replace(found[0], stands_out=True, alike=alike), *found[1:]]


def _independent(residuals: Floats) -> float:
    """How many readings they are worth, as a first-order autoregression."""
    squares = max(float(residuals @ residuals), 1e-300)
    rho = np.clip(residuals[1:] @ residuals[:-1] / squares, 0, 0.999)
    return float(len(residuals) * (1 - rho) / (1 + rho))


class _Fit:
    """Gauss-Newton steps that keep the derivatives of the point that they start from."""

    def __init__(self, problem: Problem, start: Evaluation) -> None:
        self._problem, self._start = problem, start
        is_free = (problem.lower < start.x) & (start.x < problem.upper)
        self._prior = np.sqrt(regular_precision(problem))
        weighted = problem.jacobian(start) * problem.misfit.weight[:, None] * is_free
        self._matrix = np.vstack([weighted, np.diag(self._prior * is_free)])

    def _residuals(self, point: Evaluation) -> Floats:
        return np.append(self._problem.misfit.residuals(point.simulated), self._prior * point.x)

    def step(self, point: Evaluation, effect: Floats) -> tuple[Floats, float]:
        """Of the parameters and then of a leak with this effect, and the misfit promised."""
        column = np.pad(effect * self._problem.misfit.weight, (0, len(self._prior)))
        matrix, residuals = np.column_stack([self._matrix, column]), self._residuals(point)
        step = np.linalg.lstsq(matrix, -residuals)[0]
        return step, float(np.sum((residuals + matrix @ step) ** 2))

    def with_a_leak(self, node: int, effect: Floats) -> Candidate:
        problem, point, size = self._problem, self._start, 0.0
        before = self.step(point, 0 * effect)[1]
        for _ in range(_STEPS):
            step = self.step(point, effect)[0]
            x, size = (
                np.clip(point.x + step[:-1], problem.lower, problem.upper),
                max(size + step[-1], 0),
            )
            point = evaluate_with(problem, x, [Fault("leak", node, np.array([size]), 0, "emitter")])
        left = float(np.sum(self._residuals(point) ** 2)) / before
        gain = -np.log(left) * _independent(problem.misfit.residuals(point.simulated))
        run = point.prediction.starts[0]
        above = run.head[-1] - run.network.elevation
        flow = size * emitter_flow_per_coefficient(run.network, run.properties, above)[node]
        return Candidate("leak", node, flow, gain, True, 1 - left, False, np.zeros(0, dtype=int))
