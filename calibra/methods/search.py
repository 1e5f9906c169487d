"""What all methods share: counting evaluations, keeping the best point, and when to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibra.arrays import Floats
from calibra.errors import SimulationError
from calibra.inverse.gauss_newton import Quadratic
from calibra.inverse.misfit import Misfit
from calibra.inverse.problem import Evaluation, Problem


class Stopped(Exception):
    """A limit was reached or the user interrupted; the best point so far stands."""


@dataclass(frozen=True)
class Limits:
    evaluations: int | None = None
    seconds: float | None = None


@dataclass
class Estimate:
    x: Floats
    stop: str  # converged, iterations, evaluations, time or interrupted
    misfit: Misfit | None = None  # if the method reweighed the readings
    evaluation: Evaluation | None = None  # at x, if the method still has it
    model: Quadratic | None = None  # likewise
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Search:
    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        limits: Limits | None = None,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.problem, self.seed, self.limits, self.progress = (
            problem,
            seed,
            limits or Limits(),
            progress,
        )
        self.start = np.zeros(problem.size)
        self.evaluations, self.failures = 0, 0
        self.best_x, self.best_cost = self.start, np.inf
        self.history: list[tuple[int, float, float]] = []  # evaluations, seconds, best objective
        self.interrupted = False
        self._began = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def check(self) -> None:
        if not self.evaluations:
            return
        if self.interrupted:
            raise Stopped("interrupted")
        if self.limits.evaluations is not None and self.evaluations >= self.limits.evaluations:
            raise Stopped("evaluations")
        if self.limits.seconds is not None and self.seconds >= self.limits.seconds:
            raise Stopped("time")

    def evaluate(self, x: Floats, variant: Problem | None = None) -> Evaluation | None:
        """None where the hydraulics fail. A `variant` has other weights, or fewer readings."""
        self.check()
        problem = variant or self.problem
        try:
            evaluation = problem.evaluate(x)
        except SimulationError:
            self.record(x, np.inf)
            return None
        if problem.predictor is self.problem.predictor:
            self.record(x, self.problem.cost(x, evaluation.simulated))
        else:
            self.evaluations += 1
        return evaluation

    def record(self, x: Floats, cost: float) -> None:
        self.evaluations += 1
        self.failures += not np.isfinite(cost)
        if cost < self.best_cost:
            self.best_x, self.best_cost = x.copy(), cost
            self.history.append((self.evaluations, self.seconds, cost))
        self.progress(f"{self.evaluations:,} evaluations, objective {self.best_cost:.6g}")
