"""Report the faults of a fit, and the misfit that nothing explains."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from calibra.arrays import Bools, Floats, marked
from calibra.diagnosis.drifting import drifting
from calibra.diagnosis.suspects import Suspect
from calibra.errors import listed
from calibra.finding import Finding
from calibra.fit.least_squares import LeastSquares
from calibra.fit.search import Search
from calibra.fit.state import Fault, FitState
from calibra.hydraulics.outflows import emitter_flow_per_coefficient
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.misfit import make_misfit
from calibra.inverse.parameters import Parameters
from calibra.inverse.priors import ALLOWANCE
from calibra.inverse.problem import Problem
from calibra.jobs.fitting.problem import open_predictor, with_tank_rates
from calibra.jobs.fitting.scoring import suspects_with
from calibra.jobs.fitting.setting_aside import Vetted
from calibra.jobs.options import Options
from calibra.jobs.summary import Draft
from calibra.network.probes import QUALITY, QUANTITIES
from calibra.results.faults import (
    Candidate,
    candidate_table,
    candidates_in_words,
    suspects_in_words,
)
from calibra.results.hydrant_table import FAR_OUT
from calibra.study.operation.log import longest_logged
from calibra.study.operation.set_points import read_set_points
from calibra.study.study import Study
from calibra.uncertainty.factors import FEWEST_INSTANTS, persistence

_MOST_READINGS = 900  # of a fit that only looks for faults, which trades precision for time
_UNEXPLAINED = 3.0  # sigmas, RMS; a lower limit would name sensors that fit ordinarily
_LASTING = 3.0  # readings that make one independent one; errors under that are mere noise
_WORTH_NAMING = 0.025  # of a pump's head, where it shares a fault that is mostly the others'
_Z90 = 1.645  # standard deviations either side that hold 90 % of a normal distribution


@contextmanager
def fit_for_faults(
    study: Study,
    simulator: Simulator,
    parameters: Parameters,
    in_use: Vetted,
    rows: Bools,
    x: Floats,
    options: Options,
) -> Iterator[FitState | None]:
    """Yield a fit from `x` that only looks for faults, or None if there is nothing to try."""
    readings = in_use.readings
    rows = rows & (readings.weight > 0) & (readings.quantity != QUALITY)
    if not (rows.any() and any(block.fault for block in parameters.blocks)):
        yield None
        return
    readings = with_tank_rates(study, readings[rows], in_use)
    start = np.pad(x, (0, len(parameters) - len(x)))
    with open_predictor(study, simulator.of(parameters.network), readings, options) as predictor:
        search = Search(Problem(predictor, parameters, make_misfit(readings)), study.spec.seed)
        yield LeastSquares(most_readings=_MOST_READINGS).from_point(search, start).state


def add_faults(
    study: Study, in_use: Vetted, state: FitState | None, is_written: bool, draft: Draft
) -> None:
    """Add the faults to a scored `draft`. They are in calibrated.inp if it `is_written`."""
    network, readings, residuals = study.network, in_use.readings, draft.tables["residuals"]
    is_logged = np.array([not (case.scenario.is_steady or case.surge) for case in study.cases])
    departures = (residuals["observed"] - residuals["estimated"]).to_numpy()
    is_hydraulic = is_logged[readings.experiment] & (readings.quantity != QUALITY)
    # A drift is plainest with the readings that it has had set aside.
    wrong = (row for one in in_use.events if one.kind == "sensor" for row in one.rows)
    is_hydraulic &= ~in_use.is_set_aside | marked(len(readings), wrong)
    suspects = (
        [] if draft.doubts_the_data else list(drifting(in_use.given, departures, is_hydraulic))
    )
    candidates: list[Candidate] = []
    for one in (*_control_levels(study, state), *(_reported(study, state) if state else ())):
        if isinstance(one, Suspect):
            if all(one.sensor != other.sensor for other in suspects):
                suspects.append(one)
        elif all((one.fault, one.element) != (old.fault, old.element) for old in candidates):
            candidates.append(one)
    # A set-point has no part in a fit whose statuses were imposed.
    found: list[Suspect | Candidate] = [*suspects, *candidates]
    unfitted = [one for one in found if (one.fault == "drift" or not is_written)]
    unfitted = [one for one in unfitted if one.fault != "control level"]
    draft.has_unfitted_faults = any(one.stands_out for one in unfitted)
    suspects += _drifting_analysers(in_use)
    draft.tables["suspects"] = suspects_with(study, in_use, suspects)
    draft.tables["candidates"] = candidate_table(network, candidates)
    draft.findings += suspects_in_words(network, study.sensors, suspects)
    draft.findings += candidates_in_words(network, candidates, is_written)


def _drifting_analysers(in_use: Vetted) -> Iterator[Suspect]:
    for event in (one for one in in_use.events if np.isfinite(one.rate)):
        sensor, aside = in_use.given.sensor[event.rows[0]], in_use.is_set_aside[event.rows]
        yield Suspect(int(sensor), "drift", event.rate, event.gain, set_aside=event.rows[aside])


def _control_levels(study: Study, state: FitState | None) -> Iterator[Candidate]:
    """Set-points that have moved just as their tank's floor has show only its level's zero."""
    network, by_link = study.network, dict[int, list[tuple[str, float]]]()
    fitted = state.evaluation.prediction.properties if state else network.properties
    raised = fitted["tank_elevation"] - network.properties["tank_elevation"]
    shown = read_set_points(network, longest_logged(study.cases))
    pairs = [pair for pair in zip(network.thresholds, shown, strict=True) if pair[1].switches]
    is_moved = marked(
        network.node_count,
        (
            one.tank
            for one, found in pairs
            if abs(found.logged - one.value + raised[one.tank]) >= abs(raised[one.tank]) / 2
        ),
    )
    for one, found in pairs:
        if found.differs and is_moved[one.tank]:
            link, runs = one.actions[0]
            words = f"{'on' if runs else 'off'} at {found.logged:.4g}, and not {one.value:.4g}"
            by_link.setdefault(link, []).append((words, found.gain))
    for link, changes in by_link.items():
        detail, gain = "; ".join(words for words, _ in changes), max(gain for _, gain in changes)
        yield Candidate(
            "control level", network.link_ids[link], np.nan, gain, True, np.nan, True, [], detail
        )


def _reported(study: Study, state: FitState) -> Iterator[Suspect | Candidate]:
    """Yield the faults that are in the fit, the best first, and then the next likeliest."""
    parameters = state.parameters
    named = [(fault, state.x) for fault in sorted(state.faults, key=lambda one: -one.gain)]
    rivals = sorted(state.rivals, key=lambda pair: pair[0].price - pair[0].gain)
    for place, (fault, x) in enumerate([*named, *rivals]):
        kind = parameters.blocks[parameters.block_of[fault.first]].fault
        if not kind or kind == ALLOWANCE:
            continue
        stands_out = place < len(named) and fault.is_paid_for
        size = float((parameters.values(x) - parameters.initial)[fault.first])
        if kind.name == "worn pump":
            yield from _worn_pumps(state, fault, x, stands_out)
        elif kind.name != "offset":
            yield _candidate(state, fault, kind.name, size, stands_out)
        elif stands_out or fault.gain > fault.price / 2:
            sensor = int(parameters.entries[fault.first])
            scale = study.network.units.per_head(QUANTITIES[study.sensors[sensor].quantity])
            yield Suspect(sensor, "offset", -size * scale, fault.gain, stands_out)


def _worn_pumps(state: FitState, fault: Fault, x: Floats, stands_out: bool) -> Iterator[Candidate]:
    """Yield a candidate for each pump of the fault, with that pump's whole wear."""
    parameters = state.parameters
    number = parameters.block_of[fault.first]
    members = parameters.blocks[number].membership[
        :, [fault.first - parameters.slices[number].start]
    ]
    wear = parameters.properties(parameters.values(x))["pump_wear"]
    for pump in (one for one in members.nonzero()[0] if abs(wear[one] - 1) > _WORTH_NAMING):
        name, side = ("worn pump", "under") if wear[pump] < 1 else ("pump curve", "over")
        evidence = fault.gain, fault.is_confirmed, fault.explained, stands_out
        detail = f"{abs(wear[pump] - 1):.0%} {side} the curve"
        yield Candidate(name, parameters.network.link_ids[pump], np.nan, *evidence, [], detail)


def _candidate(
    state: FitState, fault: Fault, name: str, size: float, stands_out: bool
) -> Candidate:
    parameters, run = state.parameters, state.evaluation.prediction.starts[0]
    network = run.network
    entry = parameters.entries[fault.first]
    flow = np.nan
    detail = ""
    if name == "leak":
        above = run.head.mean(axis=0) - network.elevation
        flow = size * emitter_flow_per_coefficient(network, run.properties, above)[entry]
    elif name == "inflow":
        flow = -size
    elif name == "demand":
        node = network.demand_node[entry]
        flow = size * run.outflow[:, node].mean() / parameters.values(state.x)[fault.first]
    elif name.startswith("tank"):
        given, unit = parameters.initial[fault.first], network.units.length
        detail = f"{given + size:.4g} {unit}, and not {given:.4g}"
    elif name in ("status", "throttled"):
        is_freer = size > 0 if name == "status" else size < 0
        name = "open" if is_freer else {"status": "closed"}.get(name, name)
    element = parameters.groups[fault.first]
    element = element.rpartition("[")[0] if len(fault.members) > 1 else element
    alike = [other for other in dict.fromkeys(parameters.groups[fault.alike]) if other != element]
    if name == "throttled" and (source := _source_behind(run, entry)) is not None:
        name = "unlogged head"
        element = network.node_ids[source]
        alike = []
    evidence = fault.gain, fault.is_confirmed, fault.explained, stands_out
    return Candidate(name, element, flow, *evidence, alike, detail)


def _source_behind(run: Run, link: int) -> int | None:
    """Return the unlogged reservoir that this pipe leaves, or None.

    A loss in such a pipe is the same as a head that falls with the draw.
    """
    network = run.network
    ends = {int(network.start[link]), int(network.end[link])} - run.scenario.imposed("head")
    sources = ends.intersection(network.reservoirs.tolist())
    return min(sources) if sources and link in network.pipes else None


def add_unexplained(draft: Draft) -> None:
    """Name the sensors whose fitted readings stay far out, for no known cause."""
    residuals, suspects = draft.tables["residuals"], draft.tables["suspects"]
    known = suspects["sensor"][
        suspects["significant"].astype(bool) & (suspects["fault"] == "drift")
    ]
    fitted = residuals[(residuals["use"] == "calibration") & ~residuals["sensor"].isin(known)]
    found = [
        {
            "sensor": sensor,
            "quantity": quantity,
            "rmse": float(np.sqrt((rows["residual"] ** 2).mean())),
        }
        | {"sigmas": _in_sigmas(rows)}
        for (sensor, quantity), rows in fitted.groupby(["sensor", "quantity"], sort=False)
        if is_unexplained(rows)
    ]
    draft.summary["unexplained"] = found = sorted(found, key=lambda one: -one["sigmas"])
    if found:
        names = listed((one["sensor"] for one in found), 5)
        draft.findings.append(
            Finding(
                "unexplained",
                f"Unexplained: the misfit at {names} is up to {found[0]['sigmas']:.0f} standard "
                "deviations, too lasting to be noise, and no fault that was tried accounts for "
                "it.",
                [str(one["sensor"]) for one in found],
                fix="The model is less reliable there.",
            )
        )


def _in_sigmas(rows: pd.DataFrame) -> float:
    """Return the residuals' size in sigmas, by a percentile so that outliers do not set it."""
    sizes = (rows["residual"] / rows["sigma"]).abs()
    return float(sizes.quantile(0.9) / _Z90 if len(rows) > 1 else sizes.max())


def is_unexplained(rows: pd.DataFrame) -> bool:
    """Return whether these rows of residuals.csv are too large and lasting to be noise."""
    is_short = len(rows) < FEWEST_INSTANTS * rows["sensor"].nunique()
    lasts = is_short or persistence((rows["residual"] / rows["sigma"]).to_numpy()) > _LASTING
    return lasts and _in_sigmas(rows) > (_UNEXPLAINED if len(rows) > 1 else FAR_OUT)
