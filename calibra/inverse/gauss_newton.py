"""The quadratic model of the objective about a point, in whichever space is smaller.

It is in `z`, the free values over their priors' widths, and `J` and `r` are whitened. So the
objective is `|r + J δ|² + Σ p (z + δ)²`, where the precision `p` is 1, or 0 without a prior. With
fewer readings than values, Woodbury's identity needs only `J Jᵀ` (Tarantola, Inverse Problem
Theory, 2005, section 3.2).
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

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
_FEW_ENTRIES = 400_000  # of a Jacobian, for which single precision would save nothing
_BOUND_PASSES = 6  # of putting values on their bounds and solving for the others again


class Quadratic(ABC):
    def __init__(self, problem: Problem, evaluation: Evaluation) -> None:
        misfit, free = problem.misfit, problem.free
        self.widths = problem.widths[free]
        self.z = evaluation.x[free] / self.widths
        self.precision = 1.0 * problem.parameters.has_prior[free]
        self.prior_variance = 1 / np.maximum(self.precision, _NO_PRIOR_PRECISION)
        self._misfit, self._robust = misfit, misfit.robust_weights(evaluation.simulated)
        self._earlier, self.readings = problem.parameters.earlier, len(misfit.observed)
        self._of_readings, self._of_earlier = (
            problem.jacobian(evaluation),
            self._earlier.jacobian(free),
        )
        self.residuals = self.residuals_at(evaluation)
        self.room = [
            (bound[free] - evaluation.x[free]) / self.widths
            for bound in problem.reach(evaluation.x)
        ]

    def columns(self, chosen: Ints | None = None, dtype: type = float) -> Floats:
        """Return some columns of `J`, or all."""
        raw = self._of_readings if chosen is None else self._of_readings.take(chosen, axis=1)
        span = slice(None) if chosen is None else chosen
        result = by_columns(lambda block: self.weighted(block.astype(dtype, copy=False)), raw)
        result[self.readings :] = self._of_earlier[:, span]
        result *= self.widths[span].astype(dtype)
        return result

    @cached_property
    def gradient(self) -> Floats:
        """Half the objective's gradient."""
        return self.pull(self.residuals) + self.precision * self.z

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
        change = self.change(step)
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
            pull = gradient + self.pull(self.change(step)) if step.any() else gradient
            step[free] = self._solve(damping, -pull, free)
            crossed = free & ((step < down) | (step > up))
            step, free = np.clip(step, down, up), free & ~crossed
            if not crossed.any() or np.abs(step).max() > reach:
                break
        return np.nan_to_num(step)

    @abstractmethod
    def change(self, steps: Floats) -> Floats:
        """Return `J` times a vector, or each column of a matrix."""

    @abstractmethod
    def pull(self, changes: Floats) -> Floats:
        """Return `Jᵀ` times a vector, or each column of a matrix."""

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

    @abstractmethod
    def covariance(self, chosen: Ints) -> Floats:
        """Return the chosen values' part of the posterior covariance, `(JᵀJ + p)⁻¹`."""

    @abstractmethod
    def variance_of(self, mixtures: csr_array) -> Floats:
        """Return the variance of each row's combination of the values."""

    @property
    @abstractmethod
    def variance(self) -> Floats:
        """Each value's posterior variance."""

    @property
    @abstractmethod
    def leverage(self) -> Floats:
        """The share of each reading's error that the fit absorbs."""


class InParameterSpace(Quadratic):
    @cached_property
    def _jacobian(self) -> Floats:
        return self.columns()

    def change(self, steps: Floats) -> Floats:
        return self._jacobian @ steps

    def pull(self, changes: Floats) -> Floats:
        return self._jacobian.T @ changes

    @cached_property
    def _normal(self) -> Floats:
        return gram(self._jacobian.T)

    def _solve(self, damping: float, right: Floats, free: Bools) -> Floats:
        matrix = self._normal.copy() if free.all() else self._normal[np.ix_(free, free)]
        matrix[np.diag_indices_from(matrix)] += self.precision[free] + damping
        return solve_positive(matrix, right[free])

    @cached_property
    def _factor(self) -> Floats:
        """`F`, where `FᵀF` is the covariance."""
        return inverse_root(self._normal + np.diag(1 / self.prior_variance))

    @cached_property
    def _basis(self) -> Floats:
        """Orthonormal columns that span what the values can do to `r` and to their priors' part."""
        explained = lower_times(self._factor, self._jacobian.T)
        return np.vstack([explained.T, self._factor.T / np.sqrt(self.prior_variance)[:, None]])

    @cached_property
    def _single_basis(self) -> Floats:
        return self._basis.astype(np.float32)

    def remainder(self, changes: Floats) -> Floats:
        basis, count = (
            self._single_basis if changes.dtype == np.float32 else self._basis,
            len(changes),
        )
        result = basis @ (basis[:count].T @ changes)
        np.subtract(changes, result[:count], out=result[:count])
        return result

    def explanation(self, remainder: Floats) -> Floats:
        return np.asarray((remainder[len(self.residuals) :].T * np.sqrt(self.prior_variance)).T)

    def covariance(self, chosen: Ints) -> Floats:
        factor = self._factor[:, chosen]
        return factor.T @ factor

    def variance_of(self, mixtures: csr_array) -> Floats:
        return column_squares((mixtures @ self._factor.T).T)

    @cached_property
    def variance(self) -> Floats:
        return column_squares(self._factor)

    @cached_property
    def leverage(self) -> Floats:
        return column_squares(self._basis[: len(self.residuals)].T)


class InDataSpace(Quadratic):
    """The readings cannot see most pipes of a dead end, and see most of the others faintly.

    The first are left out, and the second are kept in single precision.
    """

    def __init__(self, problem: Problem, evaluation: Evaluation) -> None:
        super().__init__(problem, evaluation)
        single = self.columns(dtype=np.float32 if self._of_readings.size > _FEW_ENTRIES else float)
        squares = column_squares(single) * self.prior_variance
        order, total = np.argsort(squares, kind="stable"), np.empty(len(squares))
        total[order] = np.cumsum(squares[order])
        is_seen, is_faint = ~(total <= _UNSEEN), (total <= _FAINT) & (self.precision > 0)
        faint, clear = np.flatnonzero(is_seen & is_faint), np.flatnonzero(is_seen & ~is_faint)
        self._parts = [(faint, single.take(faint, axis=1)), (clear, self.columns(clear))]

    def change(self, steps: Floats) -> Floats:
        faint, clear = (part @ steps[chosen].astype(part.dtype) for chosen, part in self._parts)
        return np.asarray(faint + clear)

    def pull(self, changes: Floats) -> Floats:
        result = np.zeros((len(self.z), *changes.shape[1:]))
        for chosen, part in self._parts:
            result[chosen] = part.T @ changes.astype(part.dtype)
        return result

    @cached_property
    def _products(self) -> dict[float, Floats]:
        """`J Jᵀ` for the values with a prior, and for those without. The two serve any damping."""
        return {level: self._product(self.precision == level) for level in set(self.precision)}

    def _product(self, is_in: Bools) -> Floats:
        faint, clear = (
            gram(part if is_in[chosen].all() else part[:, is_in[chosen]])
            for chosen, part in self._parts
        )
        clear += faint
        return clear

    def _solve(self, damping: float, right: Floats, free: Bools) -> Floats:
        inner = np.eye(len(self.residuals))
        for level, product in self._products.items():
            held = ~free & (self.precision == level)
            inner += (product - self._product(held) if held.any() else product) / (level + damping)
        inverse = free / (self.precision + damping)
        plain = inverse * right
        pull = self.pull(solve_positive(inner, self.change(plain)))
        return np.asarray((plain - inverse * pull)[free])

    @cached_property
    def _whitener(self) -> Floats:
        """The inverse of the root of the readings' covariance, `I + J p⁻¹ Jᵀ`."""
        inner = np.eye(len(self.residuals))
        for level, product in self._products.items():
            inner += product / max(level, _NO_PRIOR_PRECISION)
        return inverse_root(inner)

    @cached_property
    def _single_whitener(self) -> Floats:
        return self._whitener.astype(np.float32)

    def remainder(self, changes: Floats) -> Floats:
        whitener = self._single_whitener if changes.dtype == np.float32 else self._whitener
        return lower_times(whitener, changes)

    def explanation(self, remainder: Floats) -> Floats:
        return np.asarray((self.pull(self._whitener.T @ remainder).T * self.prior_variance).T)

    @cached_property
    def _remainders(self) -> list[tuple[Ints, Floats]]:
        return [(chosen, self.remainder(part)) for chosen, part in self._parts]

    @cached_property
    def _factor(self) -> tuple[Ints, Floats]:
        """The seen values, and `F`, where `F Fᵀ` is what the data take from the prior."""
        seen = np.concatenate([chosen for chosen, _ in self._remainders])
        factor = np.vstack([remainder.T for _, remainder in self._remainders])
        return seen, np.multiply(factor, self.prior_variance[seen, None], order="C")

    def covariance(self, chosen: Ints) -> Floats:
        prior = self.prior_variance[chosen]
        factor = self.remainder(self.columns(chosen)) * prior
        return np.diag(prior) - gram(factor.T)

    def variance_of(self, mixtures: csr_array) -> Floats:
        seen, factor = self._factor
        variance, of_seen = mixtures.power(2) @ self.prior_variance, mixtures[:, seen]
        rows = np.flatnonzero(np.diff(of_seen.indptr))
        variance[rows] -= column_squares((of_seen[rows] @ factor).T)
        return np.asarray(variance)

    @cached_property
    def variance(self) -> Floats:
        removed = np.zeros(len(self.z))
        for chosen, remainder in self._remainders:
            removed[chosen] = column_squares(remainder)
        return self.prior_variance - removed * self.prior_variance**2

    @cached_property
    def leverage(self) -> Floats:
        return 1 - column_squares(self._whitener)


def quadratic_model(problem: Problem, evaluation: Evaluation) -> Quadratic:
    """Return the model about an evaluation, in data space if readings are fewer than values."""
    space = InDataSpace if len(problem.observations) < len(problem.free) else InParameterSpace
    return space(problem, evaluation)
