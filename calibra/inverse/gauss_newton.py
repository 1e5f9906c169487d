"""The quadratic model of the objective about a point, in whichever space is smaller.

It is in `z`, the free values over their priors' widths, and `J` and `r` are whitened. So the
objective is `|r + J δ|² + Σ p (z + δ)²`, where the precision `p` is 1, or 0 without a prior. With
fewer readings than values, Woodbury's identity needs only `J Jᵀ` (Tarantola, Inverse Problem
Theory, 2005, section 3.2).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.inverse.dense import (
    by_columns,
    column_squares,
    gram,
    inverse_root,
    lower_times,
    solve_positive,
)
from calibra.inverse.problem import Evaluation, Problem

_NO_PRIOR_PRECISION = 1e-4  # a hundred times the kind's usual spread, so that a covariance exists
_UNSEEN = 0.01  # of the objective: what all the values that are ignored could change it by
_FAINT = 1000.0  # likewise, of those in single precision, whose rounding is a ten-millionth of that
_BOUND_PASSES = 6  # of putting values on their bounds and solving for the others again


class Covariance(NamedTuple):
    """The matrix `diag(diagonal) + sign · factorᵀ factor`."""

    diagonal: Floats
    sign: float
    factor: Floats


class Quadratic(ABC):
    def __init__(self, problem: Problem, evaluation: Evaluation) -> None:
        misfit, free = problem.misfit, problem.free
        self.widths = problem.widths[free]
        self.z = evaluation.x[free] / self.widths
        self.precision = 1.0 * problem.parameters.has_prior[free]
        self.prior_variance = 1 / np.maximum(self.precision, _NO_PRIOR_PRECISION)
        self._misfit, self._robust = misfit, misfit.robust_weights(evaluation.simulated)
        self._earlier, self.readings = problem.parameters.earlier, len(misfit.observed)
        self.jacobian = by_columns(self.weighted, problem.jacobian(evaluation))
        self.jacobian[self.readings :] = self._earlier.jacobian(free)
        if (self.widths != 1).any():
            self.jacobian *= self.widths
        self.residuals = self.residuals_at(evaluation)
        self.gradient = self.residuals @ self.jacobian + self.precision * self.z  # half of it
        self.room = [
            (bound[free] - evaluation.x[free]) / self.widths
            for bound in problem.reach(evaluation.x)
        ]

    def weighted(self, changes: Floats) -> Floats:
        """Return changes of the simulated values, a vector or columns, as changes of `r`."""
        whitened = self._misfit.whitened(changes)
        whitened = (
            whitened
            if self._misfit.loss == "linear"
            else (whitened.T * self._robust.astype(whitened.dtype)).T
        )
        if not (more := len(self._earlier.target)):
            return whitened
        return np.concatenate([whitened, np.zeros((more, *whitened.shape[1:]), whitened.dtype)])

    def residuals_at(self, evaluation: Evaluation) -> Floats:
        """Return `r` at any point: that of the readings, then that of earlier runs' evidence."""
        residuals = self.weighted(evaluation.simulated - self._misfit.observed)
        residuals[self.readings :] = self._earlier.residuals(evaluation.x)
        return residuals

    def promise(self, step: Floats) -> float:
        """Return how much a step would lower the objective."""
        change = self.jacobian @ step
        return -float(2 * self.gradient @ step + change @ change + self.precision @ step**2)

    def step(self, damping: float, reach: float = np.inf) -> Floats:
        """Return the best damped step within the bounds; it is unfinished if beyond `reach`."""
        (down, up), gradient = self.room, self.gradient
        free = ~((down >= 0) & (gradient > 0) | (up <= 0) & (gradient < 0))
        step = np.zeros(len(free))
        for _ in range(_BOUND_PASSES):
            if not free.any():
                break
            step[free] = 0.0
            pull = gradient + (self.jacobian @ step) @ self.jacobian if step.any() else gradient
            step[free] = self._solve(damping, -pull, free)
            crossed = free & ((step < down) | (step > up))
            step, free = np.clip(step, down, up), free & ~crossed
            if not crossed.any() or np.abs(step).max() > reach:
                break
        return np.nan_to_num(step)

    @abstractmethod
    def _solve(self, damping: float, right: Floats, free: Bools) -> Floats:
        """The `free` entries of `δ` in `(JᵀJ + p + damping) δ = right`."""

    @abstractmethod
    def remainder(self, changes: Floats) -> Floats:
        """Return what the values cannot explain of changes of `r`, and the cost of the rest.

        A column's square is `min |v − J z|² + Σ p z²`, and the map is linear.
        """

    @abstractmethod
    def explanation(self, remainder: Floats) -> Floats:
        """Return the `z` of that minimum, from the remainder."""

    @property
    @abstractmethod
    def covariance(self) -> Covariance:
        """The posterior covariance, `(JᵀJ + p)⁻¹`."""

    def covariance_among(self, chosen: Ints) -> Covariance:
        """Return the covariance of the chosen values."""
        diagonal, sign, factor = self.covariance
        return Covariance(diagonal[chosen], sign, factor[:, chosen])

    @cached_property
    def variance(self) -> Floats:
        diagonal, sign, factor = self.covariance
        return diagonal + sign * column_squares(factor)

    @property
    @abstractmethod
    def leverage(self) -> Floats:
        """The share of each reading's error that the fit absorbs."""


class InParameterSpace(Quadratic):
    @cached_property
    def _normal(self) -> Floats:
        return gram(self.jacobian.T)

    def _solve(self, damping: float, right: Floats, free: Bools) -> Floats:
        matrix = self._normal.copy() if free.all() else self._normal[np.ix_(free, free)]
        matrix[np.diag_indices_from(matrix)] += self.precision[free] + damping
        return solve_positive(matrix, right[free])

    @cached_property
    def covariance(self) -> Covariance:
        factor = inverse_root(self._normal + np.diag(1 / self.prior_variance))
        return Covariance(np.zeros(len(factor)), 1.0, factor)

    def remainder(self, changes: Floats) -> Floats:
        factor = self.covariance.factor
        best = factor.T @ (factor @ (self.jacobian.T @ changes))
        costs = (best.T / np.sqrt(self.prior_variance)).T
        return np.concatenate([changes - self.jacobian @ best, costs])

    def explanation(self, remainder: Floats) -> Floats:
        return np.asarray((remainder[len(self.jacobian) :].T * np.sqrt(self.prior_variance)).T)

    @cached_property
    def leverage(self) -> Floats:
        return column_squares(lower_times(self.covariance.factor, self.jacobian.T))


class InDataSpace(Quadratic):
    """The readings cannot see most pipes of a dead end, and see most of the others faintly.

    The first are left out, and the products of the second are in single precision.
    """

    def __init__(self, problem: Problem, evaluation: Evaluation) -> None:
        super().__init__(problem, evaluation)
        squares = column_squares(self.jacobian) * self.prior_variance
        order, total = np.argsort(squares, kind="stable"), np.empty(len(squares))
        total[order] = np.cumsum(squares[order])
        is_seen = ~(total <= _UNSEEN)
        is_faint = (total <= _FAINT) & (self.precision > 0)
        self.jacobian *= is_seen
        self.gradient = np.where(is_seen, self.gradient, self.precision * self.z)
        self._parts: list[tuple[Ints, Floats]] = []  # columns of `J`, and their values
        for is_in, dtype in ((is_faint, np.float32), (~is_faint, np.float64)):
            columns = np.flatnonzero(is_seen & is_in)
            part = self.jacobian.take(columns, axis=1).astype(dtype, copy=False)
            self._parts.append((columns, part))

    @cached_property
    def _products(self) -> dict[float, Floats]:
        """`J Jᵀ` for the values with a prior, and for those without. The two serve any damping."""
        return {level: self._product(self.precision == level) for level in set(self.precision)}

    def _product(self, chosen: Bools) -> Floats:
        faint, clear = (
            gram(part if chosen[columns].all() else part[:, chosen[columns]])
            for columns, part in self._parts
        )
        clear += faint
        return clear

    def _solve(self, damping: float, right: Floats, free: Bools) -> Floats:
        inner = np.eye(len(self.jacobian))
        for level, product in self._products.items():
            held = ~free & (self.precision == level)
            inner += (product - self._product(held) if held.any() else product) / (level + damping)
        inverse = free / (self.precision + damping)
        plain = inverse * right
        pull = solve_positive(inner, self.jacobian @ plain) @ self.jacobian
        return np.asarray((plain - inverse * pull)[free])

    @cached_property
    def _whitener(self) -> Floats:
        """The inverse of the root of the readings' covariance, `I + J p⁻¹ Jᵀ`."""
        inner = np.eye(len(self.jacobian))
        for level, product in self._products.items():
            inner += product / max(level, _NO_PRIOR_PRECISION)
        return inverse_root(inner)

    def remainder(self, changes: Floats) -> Floats:
        whitener = self._single_whitener if changes.dtype == np.float32 else self._whitener
        return lower_times(whitener, changes)

    @cached_property
    def _single_whitener(self) -> Floats:
        return self._whitener.astype(np.float32)

    def explanation(self, remainder: Floats) -> Floats:
        pull, weights = np.zeros((len(self.z), *remainder.shape[1:])), remainder.T @ self._whitener
        for columns, part in self._parts:
            pull[columns] = (weights.astype(part.dtype) @ part).T
        return np.asarray((pull.T * self.prior_variance).T)

    @cached_property
    def _remainders(self) -> list[tuple[Ints, Floats]]:
        return [(columns, self.remainder(part)) for columns, part in self._parts]

    @cached_property
    def covariance(self) -> Covariance:
        factor = np.zeros(self.jacobian.shape[::-1])
        for columns, remainder in self._remainders:
            factor[columns] = remainder.T * self.prior_variance[columns, None]
        return Covariance(self.prior_variance, -1.0, factor.T)

    def covariance_among(self, chosen: Ints) -> Covariance:
        prior = self.prior_variance[chosen]
        return Covariance(prior, -1.0, self.remainder(self.jacobian.take(chosen, axis=1)) * prior)

    @cached_property
    def variance(self) -> Floats:
        removed = np.zeros(len(self.z))
        for columns, remainder in self._remainders:
            removed[columns] = column_squares(remainder)
        return self.prior_variance - removed * self.prior_variance**2

    @cached_property
    def leverage(self) -> Floats:
        return 1 - column_squares(self._whitener)


def quadratic_model(problem: Problem, evaluation: Evaluation) -> Quadratic:
    """Return the model about an evaluation, in data space if readings are fewer than values."""
    space = InDataSpace if len(problem.observations) < len(problem.free) else InParameterSpace
    return space(problem, evaluation)
