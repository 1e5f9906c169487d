"""Field campaigns"""

import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import calibra
from benchmarks.harness import ROOT, Row, process, seconds, study_file
from benchmarks.peers.scipy_wntr import fit_heads
from calibra.epanet.codes import Time
from calibra.epanet.project import Project
from calibra.hydraulics.scenario import Boundary, Scenario
from tests.tasks import field_campaign
from tests.tasks.planted_faults import trial
from tests.tasks.synthetic import DAY, HOUR, Task, load

# A folder a week, named by its number, each with a study.yaml; see docs/validation.md.
BRISTOL = Path(os.environ.get("CALIBRA_BRISTOL_WEEKS", "no such folder"))
_QUICK = {"calibrate.diagnose": False}
_PEER_SECONDS = 240


def _rms(residuals):
    return float(np.sqrt(np.mean(np.square(residuals))))


def _held_back(result, quantity):
    rows = result.residuals
    return rows[(rows.use == "validation") & (rows.quantity == quantity) & (rows.time > 4 * DAY)]


def left_out(study, loggers, quantity="head", source=0):
    """The residuals at each logger on the held-back days, a third being left out at a time."""
    parts = []
    for names in (loggers[i::3] for i in range(3)):
        unused = {
            f"scenarios.week.observations.{source}.sensors": {
                n: {"use": "validation"} for n in names
            }
        }
        rows = _held_back(calibra.calibrate(study, overrides=unused), quantity)
        parts.append(rows[rows.sensor.isin(names)])
    return pd.concat(parts)


def _honesty(result, quantity):
    rows, sensors = _held_back(result, quantity), result.sensors.query("use == 'validation'")
    width = (rows.upper95 - rows.simulated).mean() / _rms(rows.residual)
    errors = result.summary["errors"][quantity]
    return (
        f"band holds {errors['held_back_inside95']:.1%}, at {width:.1f} times the RMSE; estimated "
        f"{sensors[sensors.quantity == quantity].rmse_estimated.median():.3f} m; rmse_left_out "
        f"{errors['rmse_left_out']:.2f} m"
    )


def _weeks():
    return sorted(BRISTOL.glob("*/study.yaml"), key=lambda path: -int(path.parent.name))


def bristol_accuracy(_):
    for study in _weeks():
        result = calibra.calibrate(study)
        heads, flows = _held_back(result, "head"), _held_back(result, "flow")
        loggers = heads.sensor.unique().tolist()
        unseen = left_out(study, loggers)
        median = unseen.groupby("sensor").residual.agg(_rms).median()
        fitted, before = result.summary["fit"]["calibration"]["head"], heads.before - heads.observed
        yield Row(
            f"Bristol, week {study.parent.name}, {len(loggers)} loggers",
            f"heads {fitted['rmse']:.2f} m fitted, {_rms(heads.residual):.2f} m held back (from "
            f"{_rms(before):.2f}), {(heads.residual.abs() <= 0.5).mean():.1%} within 0.5 m; flows "
            f"{_rms(flows.residual):.2f} L/s; left out {_rms(unseen.residual):.2f} m, median "
            f"{median:.2f}",
            "0.33 m, 94 %; 0.9 m left out" * (study.parent.name == "23"),
        )
        aside = result.suspects.query("set_aside > 0")
        named = ", ".join(aside.sensor + " " + aside.fault) or "none"
        yield Row("Its errors", f"{_honesty(result, 'head')}; set aside: {named}")


def plain_week(model, engine=None):
    network = load(model)
    project = Project(network.text, engine or network.engine)
    project.set_time(Time.DURATION, 7 * DAY - 900)

    def run():
        project.rewind()
        project.solve()
        while project.advance():
            project.solve()

    return seconds(run, warm_up=False)


def bristol_speed(folder):
    for study in _weeks()[:1]:
        plain, good = (
            plain_week(study.with_name("model.inp")),
            process("calibrate", study, repeats=1),
        )
        poor = process("calibrate", study, "--set", "scenarios.week.balance=false", repeats=1)
        yield Row(
            f"Bristol, week {study.parent.name}, fitted poorly with no balance",
            f"{poor.seconds / good.seconds:.2f} times",
            "2 times",
        )
        yield Row("`check` of it", f"{process('check', study).seconds / plain:.1f} plain runs")


def bristol_against_scipy(folder):
    """The peer is given the model with the week's boundaries and balance built in, at no cost."""
    for study in _weeks()[:1]:
        began, result = time.perf_counter(), calibra.calibrate(study)
        ours, error = time.perf_counter() - began, _rms(_held_back(result, "head").residual)
        unfitted = {"calibrate.max_evaluations": 1}
        model = calibra.calibrate(study, overrides=_QUICK | unfitted).files["scenario-week.inp"]
        (path := folder / "week.inp").write_bytes(model)
        rows = result.residuals.query("quantity == 'head' and use != 'set-aside'")
        heads = rows.pivot(index="time", columns="element", values="observed")
        theirs, runs, their_error = fit_heads(path, heads, heads.index <= 4 * DAY, _PEER_SECONDS)
        yield Row(
            f"Bristol, week {study.parent.name}: faster than `least_squares` around WNTR",
            f"{'over ' * (their_error > error)}{theirs / ours:.1f} times: {error:.2f} m held back "
            f"in {ours:.0f} s, against {their_error:.2f} m after {theirs:.0f} s and {runs} runs",
        )


def metered_everywhere(folder):
    """900 junctions, each with its own measured demand, and 14 loggers for a week."""
    random, model = np.random.default_rng(0), folder / "model.inp"
    model.write_text(field_campaign.draw(0, 15, 15).model)
    task = Task.draw(model, random)
    network, hours = task.network, np.arange(0.0, 7 * DAY, HOUR)
    asked = np.array([network.demands(task.truth, hour) for hour in hours])[:, network.junctions]
    asked = (asked + 0.002) * random.lognormal(0, 0.3, asked.shape)
    names = [network.node_ids[node] for node in network.junctions]
    pd.DataFrame(asked, pd.Index(hours, name="time (s)"), names).round(5).to_csv(folder / "d.csv")
    imposed = tuple(
        Boundary("demand", n, hours, drawn)
        for n, drawn in zip(network.junctions, asked.T, strict=True)
    )
    task = Task(
        str(model), network, task.truth, Scenario(0, int(hours[-1]), boundaries=imposed), hours
    )
    study = task.logged(folder, random.choice(task.supplied, 14, replace=False), random)
    study["scenarios"]["day"]["boundaries"] = {"file": str(folder / "d.csv"), "quantity": "demand"}
    demo = process("calibrate", ROOT / "configs" / "district.yaml").seconds
    run = process("calibrate", study_file(folder, study))
    found = f"{run.seconds / demo:.1f} times the demo ({run.seconds:.1f} against {demo:.1f} s)"
    yield Row(f"A measured demand at each of {len(names)} junctions, a week", found, "3 times")


def synthetic_campaigns(folder):
    found, errors, heights = 0, [], []
    for seed in range(100, 120):
        campaign = field_campaign.draw(seed)
        result = calibra.calibrate(field_campaign.study(folder, campaign))
        values = result.parameters.set_index(["kind", "group"]).value.sort_index()
        found += field_campaign.names_the_valve(result, campaign)
        fit = result.summary["fit"]["validation"]["pressure"]
        errors.append((fit["rmse_before"], fit["rmse"]))
        heights += [values["sensor_offset", name] - true for name, true in campaign.heights.items()]
    before, after = np.median(errors, axis=0)
    yield Row(
        "Twenty synthetic campaigns",
        f"held back, {before:.2f} to {after:.2f} m (median); heights within {_rms(heights):.2f} m; "
        f"the throttled valve among the places named in {found}",
    )


def synthetic_errors(folder):
    """Each logger is really left out in turn."""
    campaign = field_campaign.draw(100)
    study = field_campaign.study(folder, campaign)
    result, errors = calibra.calibrate(study, overrides=_QUICK), []
    for name in campaign.loggers:
        unused = {"scenarios.week.observations.0.sensors": {name: {"use": "validation"}}}
        rows = _held_back(calibra.calibrate(study, overrides=_QUICK | unused), "pressure")
        errors.append(_rms(rows.residual[rows.sensor == name]))
    found = f"{_honesty(result, 'pressure')}, and {_rms(errors):.2f} by refits"
    yield Row("A synthetic campaign's errors", found, "90 to 99 %, 3 times; 0.1 m; within 30 %")


def _trials(towns, count):
    """Those in which a fault is named wrongly, or else all are named; and how many were made."""
    outcomes = []
    for seed, town in towns:
        with suppress(AssertionError):  # no such fault would show at those loggers
            _, hits, named = trial(town, seed, count)
            outcomes.append(hits == count if count else bool(named))
    return f"{sum(outcomes)} of {len(outcomes)}"


def faults_together(folder):
    towns = [(seed, folder / f"{seed}.inp") for seed in range(400, 440)]
    for seed, town in towns:
        town.write_text(field_campaign.draw(seed, 6 + seed % 3, 5 + seed % 4).model)
    yield Row("Generated towns with no fault: one is named", _trials(towns, 0), "2 of 40")
    yield Row("With two faults: both are named", _trials(towns, 2), "32 of 40")


def faults_with_level_controls(_):
    towns = [(seed, "wntr:Net3") for seed in range(300, 310)]
    yield Row("Net3 with no fault: one is named", _trials(towns, 0))
    yield Row("With two faults: both are named", _trials(towns, 2))


TIMED = [metered_everywhere, bristol_speed, bristol_against_scipy]
UNTIMED = [
    bristol_accuracy,
    faults_together,
    faults_with_level_controls,
    synthetic_campaigns,
    synthetic_errors,
]
