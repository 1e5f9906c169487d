"""Carry a fit's evidence on the pipes forward to the next run, and forget it slowly.

This is an information filter with exponential forgetting (Ljung, System Identification, 1999,
section 11.2). Demands, heights and faults change from week to week, so each run's evidence is taken
with those integrated out, and only that on roughness is kept.
"""

import numpy as np
from scipy.linalg import eigh

from calibra.arrays import Floats
from calibra.inverse.dense import gram, inverse_root, lower_times
from calibra.inverse.earlier import Earlier
from calibra.network.units import DAY
from calibra.uncertainty.posterior import Posterior

LASTING = ("roughness", "diameter")  # kinds of parameter
_RECORDS_KEPT = 8  # windows' worth; errors of the model recur, so more would only seem to add
_HALF_LIFE = 365 * DAY  # s; pipes age, so old evidence of their roughness fades
_LEAST_STRENGTH = 0.05  # of a combination's evidence, against its prior's
_MOST_COMBINATIONS = 200  # bounds the size of the stored evidence, and drops the weakest


def remembered(posterior: Posterior, elapsed: float, new_share: float) -> Earlier:
    """Return the earlier evidence joined with that of this fit, of which a share is new."""
    problem, model = posterior.problem, posterior.model
    earlier, jacobian = problem.parameters.earlier, model.columns()[: model.readings]
    lasts = np.isin(problem.parameters.kinds[problem.free], LASTING)
    others = jacobian[:, ~lasts] * np.sqrt(model.prior_variance[~lasts])
    whitener = inverse_root(np.eye(len(others)) + gram(others))
    rows = np.column_stack(
        [
            jacobian[:, lasts] / model.widths[lasts],
            jacobian @ model.z - model.residuals[: len(jacobian)],
        ]
    )
    rows = lower_times(whitener, rows) * np.sqrt(new_share)
    kept = (1 - new_share / _RECORDS_KEPT) * 0.5 ** (elapsed / _HALF_LIFE)
    old = np.column_stack([earlier.jacobian(columns := problem.free[lasts]), earlier.target])
    rows = _strongest(np.vstack([rows, np.sqrt(kept) * old]))
    return Earlier(columns, rows[:, :-1], rows[:, -1])


def _strongest(rows: Floats) -> Floats:
    """Return fewer rows that say nearly as much. The last column is their target."""
    matrix = rows[:, :-1]
    if len(matrix) > matrix.shape[1]:
        rows = np.linalg.qr(matrix)[0].T @ rows
    axes = (
        eigh(gram(rows[:, :-1]), subset_by_value=(_LEAST_STRENGTH, np.inf))[1]
        if len(rows)
        else rows[:, :0]
    )
    return np.asarray(axes[:, -_MOST_COMBINATIONS:].T @ rows)
