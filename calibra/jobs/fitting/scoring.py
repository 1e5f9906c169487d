"""What calibrate and validate share: scoring a model against the readings, and diagnosis."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibra.arrays import Bools, Floats
from calibra.diagnosis.candidates import Candidate
from calibra.diagnosis.plausibility import unit_warnings
from calibra.diagnosis.screening import sampled
from calibra.diagnosis.search import find_faults
from calibra.diagnosis.surge_leaks import find_leaks
from calibra.diagnosis.suspects import Suspect
from calibra.errors import InputError
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.criteria import fit_by_use
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.inverse.head_loss import head_losses
from calibra.inverse.observations import Observations
from calibra.inverse.predictor import Prediction, Predictor
from calibra.inverse.problem import Problem
from calibra.jobs.summary import Findings
from calibra.network.model import Network, Properties
from calibra.network.probes import QUALITY
from calibra.results import fit_tables
from calibra.results.district_table import district_table
from calibra.results.faults import (
    candidate_table,
    candidates_in_words,
    suspect_table,
    suspects_in_words,
)
from calibra.results.grade_line import grade_line
from calibra.results.hydrant_table import hydrant_table
from calibra.study.scenarios.wall_clock import wall_clock, with_dates
from calibra.study.study import Study
from calibra.uncertainty.expectation import FitErrors, expectation


def require_readings(study: Study) -> None:
    """Refuse a study with no readings, or with criteria that no reading can be judged by."""
    if not len(study.observations):
        raise InputError(
            f"{study.context.document.where('scenarios')}: there are no observations. Add some to "
            f"a scenario. {' '.join(n for one in study.context.ledgers for n in one.notes)}".strip()
        )
    study.criteria  # noqa: B018 - a fault in the criteria should show before the work, not after


def predict_as_written(
    study: Study,
    network: Network,
    added: Properties,
    accuracy: float | None = None,
    readings: Observations | None = None,
) -> Prediction:
    """As EPANET alone runs the file, so that anyone who does gets these values.

    At a coarse ACCURACY, an instant's solution depends on those before it.
    """
    experiments = [
        replace(one, forward=replace(one.forward, is_unbroken=True))
        if isinstance(one.forward, Hydraulic)
        else one
        for one in study.experiments
    ]
    readings = study.observations if readings is None else readings
    predictor = Predictor(Simulator(network, accuracy), experiments, readings)
    return predictor.predict({**added, **network.properties})


def score(
    study: Study, before: Floats, after: Prediction, findings: Findings, fit: FitErrors
) -> None:
    """Add the residuals, the sensors' statistics, the criteria and their warnings to `findings`."""
    readings, network, kept = study.observations, study.network, ~study.is_set_aside
    expected = expectation(readings, after.simulated - readings.value, fit)
    residuals = fit_tables.residual_table(
        network, study.scenario_names, study.sensors, readings, before, after.simulated
    ).assign(
        lower95=after.simulated - expected.half_width,
        upper95=after.simulated + expected.half_width,
        estimated=after.simulated - expected.residual,
    )
    residuals["clock"] = wall_clock(study.cases, readings)
    residuals.loc[~kept, "use"] = fit_tables.SET_ASIDE
    sensors = fit_tables.sensor_table(residuals, readings.sensor, expected)
    findings.tables |= {"residuals": residuals, "sensors": sensors}
    findings.tables["node_districts"] = pd.DataFrame(
        {"node": network.node_ids, "district": study.context.districts.labels}
    )
    _add_grade_line(study, after, findings)
    if study.spec.hydrant_tests:
        findings.tables["hydrant_tests"] = hydrant_table(study, before, after)
    if len(expected.gaps):
        findings.tables["gaps"] = _gap_table(study, after, expected.gaps)
    findings.tables["districts"] = district_table(study.given, study.context.districts, study.cases)
    # A criterion is never met for want of readings.
    judged = kept | ~np.isin(readings.quantity, readings.quantity[kept])
    losses = head_losses(readings, after) if study.criteria.needs_head_losses else 0 * before
    criteria = study.criteria.judge(
        study.readings[judged], after.simulated[judged], losses[judged], network
    )
    findings.summary |= {
        "fit": fit_by_use(readings[kept], before[kept], after.simulated[kept]),
        "criteria": criteria,
        "errors": fit_tables.error_summary(sensors),
    }
    if criteria and not criteria["met"]:
        findings.summary["status"] = "criteria-not-met"
    unnamed = ~np.isin(readings.sensor, [suspect.sensor for suspect in study.data_faults])
    doubts = list(unit_warnings(network, readings[unnamed], study.sensors, before[unnamed]))
    findings.doubts_the_data = any(not len(one.set_aside) for one in study.data_faults) or any(
        unit_warnings(network, readings[unnamed], study.sensors, after.simulated[unnamed])
    )
    findings.warnings[:0] = [*suspects_in_words(network, study.sensors, study.data_faults), *doubts]
    findings.tables["suspects"] = _suspects(study, [])
    for name, state in zip(study.scenario_names, after.states, strict=True):
        if state is not None:
            found = health.warnings(state) if isinstance(state, Run) else state.warnings()
            findings.warnings += [f"{name}: {warning}" for warning in found]


def _add_grade_line(study: Study, after: Prediction, findings: Findings) -> None:
    if line := grade_line(study.observations, after):
        findings.tables["grade_line"], scenario, times = line
        case = study.cases[scenario]
        findings.summary["grade_line"] = {"scenario": case.name} | with_dates(case, times)


def _gap_table(study: Study, after: Prediction, gaps: Observations) -> pd.DataFrame:
    simulated = np.zeros(len(gaps))
    for number in np.unique(gaps.experiment):
        rows = gaps.experiment == number
        simulated[rows] = after.state_of(number).sample(gaps.probes[rows])
    return pd.DataFrame(
        fit_tables.site_columns(study.network, study.scenario_names, gaps)
        | {
            "sensor": [study.sensors[sensor].name for sensor in gaps.sensor],
            "simulated": simulated,
            "estimated": simulated - gaps.value,
            "clock": wall_clock(study.cases, gaps),
        }
    )


def _suspects(study: Study, more: list[Suspect]) -> pd.DataFrame:
    """With the dead loggers that drive a boundary, which are no part of the readings."""
    drivers = study.context.dead_drivers
    dead = [
        Suspect(number, "dead", float(is_dead.mean()), np.nan, set_aside=np.flatnonzero(is_dead))
        for number, is_dead in enumerate(drivers.values(), len(study.sensors))
    ]
    return suspect_table(
        study.network, [*study.sensors, *drivers], [*dead, *study.data_faults, *more]
    )


def diagnose(study: Study, problem: Problem, rows: Bools, x: Floats, findings: Findings) -> None:
    """After `score`. `rows` are those of the study's readings that the problem has.

    The network is never blamed while readings that look faulty are among them.
    """
    is_hydraulic = np.array([not case.surge for case in study.cases])
    readings, network, sensors = problem.observations, study.network, study.sensors
    is_surge, is_used = ~is_hydraulic[readings.experiment], readings.weight > 0
    suspects: list[Suspect] = []
    candidates: list[Candidate] = []
    if (is_used & ~is_surge & (readings.quantity != QUALITY)).any():
        residuals = findings.tables["residuals"]["residual"].to_numpy()[rows]
        suspects, candidates = find_faults(sampled(problem, is_hydraulic, residuals), x)
    if (is_used & is_surge).any() and not any(one.stands_out for one in candidates):
        candidates = find_leaks(problem.restricted(is_used & is_surge), x) + candidates
    if findings.doubts_the_data:
        suspects, candidates = [], [replace(one, stands_out=False) for one in candidates]
    findings.tables |= {
        "suspects": _suspects(study, suspects),
        "candidates": candidate_table(network, candidates),
    }
    findings.warnings += suspects_in_words(network, sensors, suspects)
    findings.warnings += candidates_in_words(network, candidates)
