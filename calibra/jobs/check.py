"""Look for what would spoil a calibration, in a model and in a study's readings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calibra.arrays import stretches
from calibra.diagnosis.gross_misfits import gross_misfits
from calibra.diagnosis.plausibility import unit_warnings
from calibra.errors import CalibraError, InputError, clock, counted, located
from calibra.field.cleaning import unchanged_for
from calibra.finding import Finding
from calibra.given import StudySource
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.misfit import make_misfit
from calibra.inverse.observations import thinned
from calibra.inverse.predictor import Predictor
from calibra.inverse.problem import Problem
from calibra.jobs.fitting.engines import predict_as_written
from calibra.jobs.fitting.setting_aside import cut_off_readings, faults_of_the_data
from calibra.jobs.options import Options
from calibra.jobs.result import Result
from calibra.jobs.summary import study_summary, summary
from calibra.network.editing.drawing import Drawing
from calibra.network.inspection import Flaw, drawing_faults, pipe_faults
from calibra.network.probes import QUALITY, QUANTITIES
from calibra.network.units import HOUR
from calibra.results.district_table import district_table
from calibra.results.faults import suspect_in_words
from calibra.results.hydrant_table import flow_tables
from calibra.study.loading import open_document
from calibra.study.parameters import sets
from calibra.study.study import Study

_LEAST_COVERAGE = 0.8  # of the period; a higher share would warn of ordinary dropouts
_STUCK_SHARE = 0.25  # of the period at one value, which is longer than a quiet night
_SHORTEST_GAP = 2.5  # usual intervals, so that one missed reading is no gap
_LONG_GAP = 3 * HOUR  # s, in which a peak of demand could be missed
_INSTANTS = 100  # that are solved of a long scenario; more would find rarer faults, slowly
_SAMPLED_READINGS = 1500  # bounds the cost of the Jacobian that finds gross misfits
_FINDINGS_A_CHECK = 5  # keeps the screen short; findings.csv has them all


def check(source: StudySource, options: Options) -> Result:
    """Return the findings and each sensor's coverage. Nothing is fitted."""
    opened = open_document(source, options.all_overrides)
    with located(opened.network_name):
        faults = list(drawing_faults(Drawing(opened.text)))
    study = None
    tables: dict[str, pd.DataFrame] = {}
    try:
        study = Study(opened, lenient=True)
        tables |= flow_tables(study.cases)
        faults += pipe_faults(study.network)
        faults += [
            Flaw("error", "unmatched sensor", *unmatched)
            for unmatched in study.context.unmatched or ()
        ]
        if len(study.readings):
            tables["coverage"] = _coverage(study)
            tables["districts"] = district_table(
                study.network, study.context.districts, study.cases
            )
            faults += _coverage_faults(tables["coverage"])
        options.progress("running the model")
        for fault in _run_faults(study):  # one by one, so that a failure loses none before it
            faults.append(fault)
    except CalibraError as error:
        if isinstance(error, InputError) and not faults:
            raise
        faults.append(Flaw("error", "run", "", str(error)))
    table = pd.DataFrame(faults, columns=Flaw._fields).sort_values("severity", kind="stable")
    findings = list(_findings(table))
    common = (
        study_summary("check", options, study, findings)
        if study
        else summary("check", options, opened.inputs, None, (), findings)
    )
    errors = int((table["severity"] == "error").sum())
    facts = {
        "errors": errors,
        "doubts": len(table) - errors,
        "status": "faults-found" if errors else "ok",
    }
    return Result(common | facts, {"findings": table.reset_index(drop=True)} | tables)


def _findings(table: pd.DataFrame) -> Iterator[Finding]:
    for (severity, name), rows in table.groupby(["severity", "check"], sort=False):
        code = "model-error" if severity == "error" else "model-doubt"
        for row in rows.head(_FINDINGS_A_CHECK).itertuples():
            yield Finding(code, row.message, [row.element] if row.element else [])
        if rest := list(rows["element"][_FINDINGS_A_CHECK:]):
            yield Finding(code, f"findings.csv has {len(rest):,} more of '{name}'.", rest)


def _coverage(study: Study) -> pd.DataFrame:
    """Return each sensor's coverage, worst first. A reading covers one usual interval."""
    observations = study.readings
    rows = []
    for of_series in stretches(np.arange(len(observations)), observations.series):
        case = study.cases[observations.experiment[of_series[0]]]
        sensor = study.sensors[observations.sensor[of_series[0]]]
        time = observations.time[of_series]
        value = observations.value[of_series]
        begin, end = case.period
        if sensor.quantity == QUALITY:
            begin += case.spec.spin_up or 0
        gaps = np.diff(np.concatenate([[begin], time, [end]]))
        is_series = len(of_series) > 2 and end > begin
        interval = np.median(np.diff(time)) if is_series else np.inf
        missing = np.maximum(gaps - interval, 0).sum()
        rows.append(
            {
                "scenario": case.name,
                "sensor": sensor.name,
                "quantity": QUANTITIES[sensor.quantity],
                "count": len(of_series),
                "first": time[0],
                "last": time[-1],
                "gaps": int((gaps > _SHORTEST_GAP * interval).sum()),
                "longest_gap": gaps.max(),
                "longest_gap_from": np.append(begin, time)[gaps.argmax()],
                "coverage": 1 - missing / (end - begin) if is_series else np.nan,
                "unchanged": (unchanged_for(time, value) * (value != 0)).max() / (end - begin or 1),
            }
        )
    return pd.DataFrame(rows).sort_values("coverage", kind="stable", ignore_index=True)


def _coverage_faults(coverage: pd.DataFrame) -> Iterator[Flaw]:
    for row in coverage.to_dict("records"):
        where = f"The {row['quantity']} at {row['sensor']}"
        if row["coverage"] < _LEAST_COVERAGE:
            message = f"{where} covers only {row['coverage']:.0%} of scenario {row['scenario']}."
            yield Flaw("warning", "coverage", row["sensor"], message)
        elif row["gaps"] and row["longest_gap"] > _LONG_GAP:
            message = (
                f"{where} has {counted(row['gaps'], 'gap')} in scenario {row['scenario']}; the "
                f"longest is {row['longest_gap'] / HOUR:.3g} h, from "
                f"{clock(row['longest_gap_from'])}."
            )
            yield Flaw("warning", "gap", row["sensor"], message)
        if row["unchanged"] > _STUCK_SHARE and row["count"] > 6:
            message = (
                f"{where} does not change for {row['unchanged']:.0%} of the period; is it stuck?"
            )
            yield Flaw("warning", "stuck", row["sensor"], message)


def _run_faults(study: Study) -> Iterator[Flaw]:
    if study.spec.parameters:
        sets.own_or(study)
    simulator = Simulator(study.network)
    whole = None
    if len(study.readings):
        whole = predict_as_written(study, study.network, study.added_properties)
    for number, case in enumerate(study.cases):
        run = whole and whole.states[number]
        if not isinstance(run, Run):
            instants = simulator.sampled_instants(case.scenario, _INSTANTS)
            run = simulator.run(case.scenario, instants=instants)
        health.require_supply(run)
        for finding in health.warnings(run):
            yield Flaw("warning", "hydraulics", "", f"{case.name}: {finding}")
    if not whole:
        return
    suspects = faults_of_the_data(study, whole, is_cut_off := cut_off_readings(study, whole))
    for suspect in suspects:
        found = suspect_in_words(study.network, study.sensors, suspect.left_in_use())
        keys = f" In the study, its source may take {found.change.keys}" if found.change else ""
        yield Flaw("warning", suspect.fault, found.elements[0], f"{found}{keys}")
    parameters, units = sets.defaults(study, coarse=True), study.network.units
    readings = study.readings
    is_sound = (readings.weight > 0) & ~np.isin(readings.sensor, [one.sensor for one in suspects])
    if not (is_sound := is_sound & ~is_cut_off).any():
        return
    observations = readings[thinned(readings, is_sound, _SAMPLED_READINGS)]
    predictor = Predictor(Simulator(parameters.network), study.experiments, observations)
    problem = Problem(predictor, parameters, make_misfit(observations))
    evaluation = problem.evaluate(np.zeros(problem.size))
    simulated = evaluation.prediction.simulated
    for finding in unit_warnings(study.network, observations, study.sensors, simulated):
        yield Flaw("warning", "units", "", str(finding))
    for index, miss, reach in gross_misfits(problem, evaluation):
        sensor = study.sensors[index]
        quantity = QUANTITIES[sensor.quantity]
        yield Flaw(
            "warning",
            "gross misfit",
            sensor.name,
            f"Gross misfit: the {quantity} at {sensor.name} reads {abs(miss):.3g} "
            f"{units.of(quantity)} {'under' if miss > 0 else 'over'} the model, and roughness and "
            f"demand could explain {reach:.2g}. Check its element, unit and height, and the "
            "valves.",
        )
