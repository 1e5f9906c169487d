"""What calibrate and validate share: scoring a model against the readings, and diagnosis."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.diagnosis.candidates import find_candidates
from calibra.diagnosis.dead_loggers import dead_readings
from calibra.diagnosis.plausibility import unit_warnings
from calibra.diagnosis.screening import screen_for
from calibra.diagnosis.suspects import suspect_sensors
from calibra.errors import InputError, counted, listed
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.criteria import fit_by_use
from calibra.inverse.forward import Hydraulic
from calibra.inverse.predictor import Prediction, Predictor
from calibra.inverse.problem import Evaluation, Problem
from calibra.jobs.summary import Findings
from calibra.network.model import Network, Properties
from calibra.network.units import Units
from calibra.report import fit_tables
from calibra.report.district_table import district_table
from calibra.study.study import Study


def require_readings(study: Study) -> None:
    if len(study.observations):
        set_aside_dead_loggers(study)
    if not len(study.observations):
        raise InputError(
            f"{study.context.document.where('scenarios')}: there are no observations. Add some to "
            "a scenario."
        )
    study.criteria  # noqa: B018 - a fault in the criteria should show before the work, not after


def set_aside_dead_loggers(study: Study) -> None:
    readings, network = study.observations, study.network
    predictor = Predictor(Simulator(network), study.experiments, readings)
    is_dead = dead_readings(predictor, {**network.properties, **study.added_properties})
    for sensor in np.unique(readings.sensor[is_dead]):
        own = readings.sensor == sensor
        study.context.warnings.append(
            f"The logger at {study.sensors[sensor].name} shows next to no pressure in "
            f"{(is_dead & own).sum():,} of {counted(own.sum(), 'reading')}, as if dead or off its "
            "pipe, so those were neither fitted nor scored."
        )
    study.observations = readings[~is_dead]


def predict_as_written(
    study: Study, network: Network, added: Properties, accuracy: float | None = None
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
    predictor = Predictor(Simulator(network, accuracy), experiments, study.observations)
    return predictor.predict({**added, **network.properties})


def score(study: Study, before: Floats, after: Prediction, findings: Findings) -> None:
    observations, network = study.observations, study.network
    residuals = fit_tables.residual_table(
        network, study.scenario_names, study.sensors, observations, before, after.simulated
    )
    findings.tables |= {"residuals": residuals, "sensors": fit_tables.sensor_table(residuals)}
    findings.tables["districts"] = district_table(study.given, study.context.districts, study.cases)
    criteria = study.criteria.judge(observations, after.simulated, network.units)
    findings.summary |= {
        "fit": fit_by_use(observations, before, after.simulated),
        "criteria": criteria,
    }
    if criteria and not criteria["met"]:
        findings.summary["status"] = "criteria-not-met"
    findings.warnings[:0] = unit_warnings(network, observations, study.sensors, before)
    for name, state in zip(study.scenario_names, after.states, strict=True):
        if state is not None:
            own = health.warnings(state) if isinstance(state, Run) else state.warnings()
            findings.warnings += [f"{name}: {warning}" for warning in own]


def diagnose(
    study: Study, problem: Problem, point: Evaluation | Floats, findings: Findings
) -> None:
    if all(study.cases[number].surge for number in np.unique(problem.observations.experiment)):
        return
    screen = screen_for(problem, point, np.array([not case.surge for case in study.cases]))
    suspects = fit_tables.suspect_table(study.network, study.sensors, suspect_sensors(screen))
    candidates = fit_tables.candidate_table(study.network, find_candidates(screen))
    findings.tables |= {"suspects": suspects, "candidates": candidates}
    findings.warnings += _in_words(suspects, candidates, study.network.units)


def _in_words(suspects: pd.DataFrame, candidates: pd.DataFrame, units: Units) -> Iterator[str]:
    """One cause shows at several sensors, so only explanations near the best one are voiced."""
    best = max([0.0, *suspects["gain"], *candidates["gain"]])
    for row in suspects.to_dict("records"):
        if row["significant"] and (
            row["fault"] == "stuck" or (row["gain"] > 0.6 * best and row["rank"] <= 3)
        ):
            amount = f"{abs(row['size']):.3g} {units.of(row['quantity'])}"
            fault = {
                "offset": f"reads {amount} too {'high' if row['size'] > 0 else 'low'}",
                "drift": f"drifts {'up' if row['size'] > 0 else 'down'} by {amount} a day",
                "stuck": f"is stuck for {row['size']:.0%} of its readings",
            }[row["fault"]]
            yield f"Suspect sensor: the {row['quantity']} at {row['sensor']} {fault}."
    causes = [
        f"a leak of {row['flow']:.3g} {units.flow} at {row['element']}"
        + (f" or {len(alike)} nodes near it" if (alike := json.loads(row["alike"])) else "")
        if row["fault"] == "leak"
        else f"{row['element']} {row['fault']}"
        for row in candidates.to_dict("records")
        if row["significant"] and row["gain"] > 0.8 * best
    ]
    if causes:
        yield (
            f"One fault would explain {candidates['explained'].iloc[0]:.0%} of the misfit. "
            f"Likeliest first: {listed(causes, 4)}."
        )
