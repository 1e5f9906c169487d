"""The quadratic model of the misfit about a point, in whichever space is smaller.

With `J` and `r` weighted, both classes solve `(JᵀJ + D) δ = b` over the free parameters. With fewer
readings than parameters, Woodbury's identity needs only `J D⁻¹ Jᵀ`. With more, `JᵀJ` is summed
block by block, and `J` is never held whole.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_solve

from calibra.arrays import Bools, Floats
from calibra.errors import SimulationError
from calibra.inverse.problem import Evaluation, Problem


def positive_root(matrix: Floats) -> Floats:
    """The lower Cholesky factor of a matrix that is positive definite but for rounding.

    A sensor at a node that is cut off has derivatives a billion times the others'.
    """
    for nudge in (0.0, 1e-14, 1e-11, 1e-8, 1e-4):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(
                matrix + np.diag(nudge * matrix.diagonal()) if nudge else matrix
            )
    raise SimulationError("the derivatives are not finite; calibra check may show why.")


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive definite system, by Cholesky's factors."""
    return np.asarray(cho_solve((positive_root(matrix), True), right, check_finite=False))


class InParameterSpace:
    def __init__(
        self, problem: Problem, evaluation: Evaluation, weight: Floats, residuals: Floats
    ) -> None:
        self.normal, self.gradient = np.zeros((problem.size, problem.size)), np.zeros(problem.size)
        for rows, block in problem.jacobian_rows(evaluation):
            weighted = block * weight[rows, None]
            self.normal += weighted.T @ weighted
            self.gradient += residuals[rows] @ weighted

    def times(self, step: Floats) -> Floats:
        """`JᵀJ step`."""
        return np.asarray(self.normal @ step)

    def solve(self, precision: Floats, damping: float, right: Floats, free: Bools) -> Floats:
        """The `free` entries of `δ` in `(JᵀJ + precision + damping) δ = right`."""
        matrix = self.normal.copy() if free.all() else self.normal[np.ix_(free, free)]
        matrix[np.diag_indices_from(matrix)] += precision[free] + damping
        return solve_positive(matrix, right[free])


class InDataSpace:
    def __init__(
        self, problem: Problem, evaluation: Evaluation, weight: Floats, residuals: Floats
    ) -> None:
        self.jacobian = problem.jacobian(evaluation) * weight[:, None]
        self.gradient = residuals @ self.jacobian
        # One product for the parameters with a prior and one for those without serve any damping.
        self._precision = problem.precision
        self._products: dict[float, Floats] = {}
        for level in np.unique(problem.precision):
            alike = problem.precision == level
            columns = self.jacobian if alike.all() else self.jacobian[:, alike]
            self._products[level] = columns @ columns.T
        self._free, self._free_products = np.ones(problem.size, dtype=bool), dict(self._products)

    def product(self, precision: Floats) -> Floats:
        """`J P⁻¹ Jᵀ`, for a precision that is the same wherever the problem's is."""
        parts = [
            product / precision[self._precision == level][0]
            for level, product in self._products.items()
        ]
        return np.asarray(sum(parts))

    def times(self, step: Floats) -> Floats:
        return np.asarray((self.jacobian @ step) @ self.jacobian)

    def _of_free(self, free: Bools) -> dict[float, Floats]:
        """The products without the parameters that are held; they change little between calls."""
        freed, held = free & ~self._free, self._free & ~free
        for level in self._products if freed.any() or held.any() else ():
            more, fewer = (self.jacobian[:, (self._precision == level) & c] for c in (freed, held))
            self._free_products[level] = (
                self._free_products[level] + more @ more.T - fewer @ fewer.T
            )
        self._free = free.copy()
        return self._free_products

    def solve(self, precision: Floats, damping: float, right: Floats, free: Bools) -> Floats:
        inner = np.eye(len(self.jacobian))
        for level, product in self._of_free(free).items():
            inner += product / (level + damping)
        inverse = free / (precision + damping)
        plain = inverse * right
        return np.asarray(
            (plain - inverse * (solve_positive(inner, self.jacobian @ plain) @ self.jacobian))[free]
        )


Quadratic = InParameterSpace | InDataSpace


def quadratic_model(problem: Problem, evaluation: Evaluation) -> Quadratic:
    """The model about an evaluation: in data space if there are fewer readings than values."""
    misfit = problem.misfit
    weight = misfit.row_weights(evaluation.simulated)
    residuals = weight * (evaluation.simulated - misfit.observed)
    space = InDataSpace if len(residuals) < problem.size else InParameterSpace
    return space(problem, evaluation, weight, residuals)
