"""What calibrate and validate share: scoring a model against the readings, and diagnosis."""

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.diagnosis.plausibility import unit_warnings
from calibra.diagnosis.suspects import Suspect
from calibra.errors import InputError, counted, listed
from calibra.finding import Finding
from calibra.given import Json
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.inverse.criteria import fit_by_use
from calibra.inverse.head_loss import head_losses
from calibra.inverse.observations import Observations
from calibra.inverse.predictor import Prediction
from calibra.jobs.fitting.finding_events import events_of_suspects, events_of_the_log
from calibra.jobs.fitting.setting_aside import Vetted
from calibra.jobs.summary import Draft
from calibra.results import fit_tables
from calibra.results.district_table import district_table
from calibra.results.event_table import alerts, event_table, events_in_words
from calibra.results.faults import (
    suspect_table,
    suspects_in_words,
)
from calibra.results.grade_line import grade_line
from calibra.results.hydrant_table import badly_fitted, flow_tables, hydrant_table
from calibra.study.scenarios.wall_clock import wall_clock, with_dates
from calibra.study.study import Study
from calibra.uncertainty.expectation import FitErrors, expectation


def require_readings(study: Study) -> None:
    """Refuse a study with no readings, or with criteria that no reading can be judged by."""
    if not len(study.readings):
        raise InputError(
            f"{study.context.document.where('scenarios')}: there are no observations. Add some to "
            f"a scenario. {' '.join(n for one in study.context.ledgers for n in one.notes)}".strip()
        )
    study.criteria  # noqa: B018 - a fault in the criteria should show before the work, not after


def score(
    study: Study,
    in_use: Vetted,
    before: Floats,
    after: Prediction,
    draft: Draft,
    fit: FitErrors,
) -> None:
    """Add the residuals, the sensors' statistics, the criteria and their findings to `draft`."""
    readings, network, kept = in_use.readings, study.network, ~in_use.is_set_aside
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
    draft.tables |= {"residuals": residuals, "sensors": sensors}
    draft.tables["node_districts"] = pd.DataFrame(
        {"node": network.node_ids, "district": study.context.districts.labels}
    )
    _add_grade_line(study, readings, after, draft)
    if study.spec.hydrant_tests:
        draft.tables["hydrant_tests"] = hydrant_table(study, before, after)
        draft.tables |= flow_tables(study.cases)
        draft.findings += badly_fitted(draft.tables["hydrant_tests"])
    if len(expected.gaps):
        draft.tables["gaps"] = _gap_table(study, after, expected.gaps)
    draft.tables["districts"] = district_table(network, study.context.districts, study.cases)
    # A criterion is never met for want of readings.
    judged = kept | ~np.isin(readings.quantity, readings.quantity[kept])
    losses = head_losses(readings, after) if study.criteria.needs_head_losses else 0 * before
    criteria = study.criteria.judge(
        study.readings[judged], after.simulated[judged], losses[judged], network
    )
    draft.summary |= {
        "fit": fit_by_use(readings[kept], before[kept], after.simulated[kept]),
        "criteria": criteria,
        "errors": fit_tables.error_summary(sensors),
    }
    _add_events(study, in_use, before, after, draft)
    if criteria and not criteria["met"]:
        draft.summary["status"] = "criteria-not-met"
        draft.findings.append(_missed_criteria(criteria, residuals))
    unnamed = kept & ~np.isin(readings.sensor, [suspect.sensor for suspect in in_use.suspects])
    doubts = list(unit_warnings(network, readings[unnamed], study.sensors, before[unnamed]))
    draft.doubts_the_data = in_use.has_doubts or any(
        unit_warnings(network, readings[unnamed], study.sensors, after.simulated[unnamed])
    )
    draft.findings[:0] = [*suspects_in_words(network, study.sensors, in_use.suspects), *doubts]
    draft.tables["suspects"] = suspects_with(study, in_use, [])
    for name, state in zip(study.scenario_names, after.states, strict=True):
        if state is not None:
            found = health.warnings(state) if isinstance(state, Run) else state.warnings()
            draft.findings += [one.within(name) for one in found]


def _missed_criteria(criteria: Json, residuals: pd.DataFrame) -> Finding:
    rows, checks = residuals[residuals["use"] != fit_tables.SET_ASIDE], criteria["checks"]
    worst = (rows["residual"] / rows["sigma"]).abs().groupby(rows["sensor"]).mean().nlargest(3)
    missed = sum(not check["met"] for check in checks)
    return Finding(
        "criteria-not-met",
        f"The model fails {missed} of the {counted(len(checks), 'check')} of its criteria.",
        list(worst.index),
        f"Start with the sensors that fit worst: {listed(worst.index)}.",
    )


def _add_events(
    study: Study, in_use: Vetted, before: Floats, after: Prediction, draft: Draft
) -> None:
    """Add the events, and the errors with nothing set aside, so that no score flatters."""
    aside = in_use.is_set_aside
    readings = in_use.given
    told = [*in_use.events, *events_of_the_log(study)]
    every = [*told, *events_of_suspects(study, in_use.suspects)]
    table = draft.tables["events"] = event_table(study.network, study.cases, every, aside)
    draft.findings += events_in_words(event_table(study.network, study.cases, told, aside))
    draft.summary["alerts"] = alerts(table, study.spec.calibrate.alerts)
    if count := int(in_use.is_cut_off.sum()):
        names = listed(dict.fromkeys(readings.probes[in_use.is_cut_off].ids(study.network)))
        draft.findings.append(
            Finding(
                "disconnected",
                f"The model cuts {names} off from every source at times, so "
                f"{counted(count, 'reading')} there and then were left out.",
                list(dict.fromkeys(readings.probes[in_use.is_cut_off].ids(study.network))),
            )
        )
    if aside.any():
        rows = ~in_use.is_cut_off
        draft.summary["set_aside"] = {
            "count": int(aside.sum()),
            "share": float(aside.mean()),
            "cut_off": count,
            "fit": fit_by_use(readings[rows], before[rows], after.simulated[rows]),
        }


def _add_grade_line(study: Study, readings: Observations, after: Prediction, draft: Draft) -> None:
    if line := grade_line(readings, after):
        draft.tables["grade_line"], scenario, times = line
        case = study.cases[scenario]
        draft.summary["grade_line"] = {"scenario": case.name} | with_dates(case, times)


def _gap_table(study: Study, after: Prediction, gaps: Observations) -> pd.DataFrame:
    gaps = gaps[~np.isin(gaps.sensor, list(study.readings.other_links))]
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


def suspects_with(study: Study, in_use: Vetted, more: list[Suspect]) -> pd.DataFrame:
    """Return suspects.csv, with the faults that showed as the log was read."""
    drivers = study.context.dead_drivers
    zeros = study.context.level_zeros
    first = len(study.sensors)
    as_read = [
        Suspect(number, "dead", float(is_dead.mean()), np.nan, set_aside=np.flatnonzero(is_dead))
        for number, is_dead in enumerate(drivers.values(), first)
    ]
    as_read += [
        Suspect(number, "offset", zero, np.nan)
        for number, zero in enumerate(zeros.values(), first + len(drivers))
    ]
    sensors = [*study.sensors, *drivers, *zeros]
    return suspect_table(study.network, sensors, [*as_read, *in_use.suspects, *more])
