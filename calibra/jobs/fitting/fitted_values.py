"""The fitted values as tables, with how far each can be trusted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.errors import listed
from calibra.jobs.fitting.heights import height_table
from calibra.jobs.summary import Findings
from calibra.methods.search import Fit
from calibra.network.probes import QUANTITIES
from calibra.results import fit_tables
from calibra.results.group_table import group_table
from calibra.results.outcome import STOPPED_EARLY
from calibra.study.study import Study
from calibra.uncertainty import findings as plain_words
from calibra.uncertainty.band import pressure_band
from calibra.uncertainty.expectation import FitErrors, variance_from_values
from calibra.uncertainty.left_out import left_out_rise
from calibra.uncertainty.posterior import Posterior, Uncertainty

_Z90 = 1.645
_UNEXPLAINED, _LASTING, _FEWEST_READINGS = 3.0, 0.5, 12  # sigmas; a correlation; of a series


def fit_errors(study: Study, fit: Fit) -> tuple[Uncertainty, FitErrors]:
    """The uncertainty of the fitted values, and what it adds to the readings' errors."""
    problem, evaluation = fit.problem, fit.evaluation
    posterior = Posterior(problem, evaluation, fit.model)
    uncertainty = posterior.uncertainty(np.minimum(fit.noise, 1.0))
    return uncertainty, FitErrors(
        uncertainty.freedom,
        variance_from_values(study.observations, problem, evaluation, uncertainty, study.spec.seed),
        left_out_rise(posterior, problem, evaluation),
    )


def add_fitted_values(
    study: Study, fit: Fit, uncertainty: Uncertainty, stop: str, findings: Findings
) -> None:
    """After the diagnosis, since a fault that it finds makes the values doubtful."""
    problem, evaluation, network = fit.problem, fit.evaluation, study.network
    observations, noise = problem.observations, uncertainty.noise
    table = fit_tables.parameter_table(problem.parameters, evaluation.x, uncertainty)
    groups = group_table(network, study.context.districts, problem, evaluation, uncertainty)
    # A balanced district's demand is its meters', whatever its base demands.
    balanced = findings.tables["districts"].query("balanced")["district"]
    groups = groups[(groups["property"] != "demand") | ~groups["group"].isin(balanced)].copy()
    doubt = "the search stopped early" if stop in STOPPED_EARLY else _model_error(fit, findings)
    if doubt and any((one["determined"] == "yes").any() for one in (table, groups)):
        findings.warnings.append(f"No value is called determined, since {doubt}.")
    for one in (table, groups) if doubt else ():
        demoted = {"yes": "no", "partly": "no"} if stop in STOPPED_EARLY else {"yes": "partly"}
        one["determined"] = one["determined"].replace(demoted)
    findings.tables |= {
        "parameters": table,
        "groups": groups,
        "elements": fit_tables.element_table(network, problem, evaluation, uncertainty),
        "correlations": fit_tables.correlation_table(problem.parameters, uncertainty),
        "prediction_band": fit_tables.band_table(
            network, pressure_band(problem, evaluation, uncertainty, study.spec.seed)
        ),
    }
    if (heights := evaluation.prediction.properties["offset"]).any():
        findings.tables["heights"] = height_table(study, heights)
    findings.warnings += plain_words.findings(problem, evaluation, uncertainty)
    findings.warnings += _reweighing(study, fit)
    findings.summary |= {
        "parameters": {
            "count": len(table),
            "determined": int((table["determined"] == "yes").sum()),
            "partly_determined": int((table["determined"] == "partly").sum()),
            "not_determined": int((table["determined"] == "no").sum()),
            "combinations_determined": uncertainty.freedom,
            "at_bound": int(table["at_bound"].sum()),
            "are_defaults": not study.spec.parameters,
        },
        "noise": {
            QUANTITIES[quantity]: {
                "sigma_ratio": np.sqrt(noise.variance[observations.quantity == quantity].mean()),
                "autocorrelation": noise.correlation[observations.quantity == quantity].max(),
            }
            for quantity in np.unique(observations.quantity)
        },
    }


def _model_error(fit: Fit, findings: Findings) -> str | None:
    """Why the residuals show that the model is wrong in some way that was not fitted."""
    parameters = fit.problem.parameters
    was_fitted = ["offset"] * ("sensor_offset" in parameters.kinds)
    was_fitted += ["throttled"] * bool(parameters.rests.any())

    def is_left(name: str) -> bool:
        table = findings.tables.get(name)
        return table is not None and any(
            row["significant"] and not row.get("set_aside") and row["fault"] not in was_fitted
            for row in table.to_dict("records")
        )

    if findings.doubts_the_data or is_left("suspects"):
        return "some of the readings that were fitted look faulty"
    if is_left("candidates"):
        return "the network has a likely fault"
    fitted = findings.tables["residuals"].query("use == 'calibration'")
    for quantity, rows in fitted.groupby("quantity"):
        if _is_unexplained(rows):
            return f"the {quantity} residuals are too large and too lasting to be noise"
    return None


def _is_unexplained(rows: pd.DataFrame) -> bool:
    """Large errors that are independent only widen the intervals."""
    scaled = (rows["residual"] / rows["sigma"]).to_numpy()
    is_short = len(rows) < _FEWEST_READINGS * rows["sensor"].nunique()
    lasts = is_short or scaled[1:] @ scaled[:-1] > _LASTING * scaled @ scaled
    # By a percentile, since a few wild readings are no fault of the model's.
    return bool(lasts and np.quantile(np.abs(scaled), 0.9) / _Z90 > _UNEXPLAINED)


def typical_sigma(study: Study) -> Floats:
    """By sensor."""
    readings = study.readings
    return np.bincount(readings.sensor, readings.sigma) / np.maximum(
        np.bincount(readings.sensor), 1
    )


def _reweighing(study: Study, fit: Fit) -> Iterator[str]:
    readings = fit.problem.observations
    ratio = np.sqrt(fit.noise) * readings.sigma / typical_sigma(study)[readings.sensor]
    for quantity in np.unique(readings.quantity):
        poor = (readings.quantity == quantity) & (ratio > 2) & (fit.noise > 1)
        if poor.any():
            names = [study.sensors[sensor].name for sensor in np.unique(readings.sensor[poor])]
            yield (
                f"The {QUANTITIES[quantity]} residuals are larger or more persistent than their "
                f"sigma allows at {listed(names)}, so the fit took sigma up to "
                f"{ratio[poor].max():.1f} times larger there. The model probably lacks something "
                "that these parameters do not describe."
            )
