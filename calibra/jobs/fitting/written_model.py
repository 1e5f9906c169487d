"""calibrated.inp: the fitted model with a typical day of what was imposed, so that it runs alone.

It is then run alone, and compared with the fit.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.reader import read_network
from calibra.errors import SimulationError, listed
from calibra.events.event import Event
from calibra.finding import Finding
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.hydraulics.timetables import timetables
from calibra.inverse.observations import Sensor
from calibra.jobs.summary import Draft
from calibra.network.districts import Districts
from calibra.network.editing.timers import set_timetable
from calibra.network.editing.typical_day import (
    Metered,
    add_inflows,
    write_typical_demands,
    write_typical_dose,
    write_typical_head,
)
from calibra.network.editing.write_back import write_back
from calibra.network.model import Network
from calibra.network.probes import QUALITY
from calibra.network.reactions import name_a_chemical
from calibra.network.text import InpText, Patch, as_number
from calibra.network.units import DAY, HOUR
from calibra.quality.doses import measured_doses

_WORTH_A_WARNING = 1.0  # m of RMS difference, which is about what a fit leaves at unlogged nodes


def written_model(
    calibrated: Network,
    districts: Districts,
    runs: Sequence[Run],
    events: Sequence[Event],
    draft: Draft,
) -> Network:
    """Return the model with a typical day of the fit's `runs`, the longest taking precedence."""
    whole = sorted(runs, key=lambda run: run.scenario.begin - run.scenario.end)
    runs = [run.only(run.times[run.times >= run.scenario.begin]) for run in whole]
    if not runs:
        return calibrated
    network = _reread(calibrated, _with_links(calibrated, runs, draft))
    patch, taken = Patch(network.text), set(network.pattern_ids)
    write_typical_demands(patch, network, list(_metered(districts, runs)), taken)
    if not (run := runs[0]).scenario.is_steady:
        times = _clock_times(run)
        for node in sorted(run.varied_heads):
            heads = np.interp(times, run.times, run.head[:, node])
            write_typical_head(patch, network, node, run.scenario.on_the_clock(times), heads, taken)
    if dosed := [run for run in whole if run.scenario.imposed("quality")]:
        _write_doses(patch, network, dosed, events, taken, draft)
    network = _reread(network, patch.result())
    if (inflows := runs[0].properties["inflow"]).any():
        network = _reread(network, add_inflows(network, inflows))
    return network


def run_alone(written: Network, runs: Sequence[Run]) -> tuple[Run | None, Draft]:
    """Return the file's free run and its findings. It lasts a day, or as the longest run does."""
    draft = Draft()
    fitted = max(runs, key=lambda run: run.scenario.end - run.scenario.begin)
    scenario, has_memory = fitted.scenario, written.tanks or written.last_timer
    end = max(scenario.end if has_memory else 0, DAY)
    try:
        alone = Simulator(written).run(Scenario(0, end, timer_period=scenario.timer_period))
    except SimulationError as error:
        draft.findings.append(
            Finding("written-model-fails", f"calibrated.inp does not run alone. {error}")
        )
        return None, draft
    if not scenario.is_steady:
        _compare(alone, fitted.only(fitted.times[fitted.times >= scenario.begin]), draft)
    return alone, draft


def _reread(network: Network, text: InpText) -> Network:
    return network if text == network.text else read_network(network.name, text, network.engine)


def _clock_times(run: Run) -> Floats:
    """Return evenly spaced times (s), without the instants that tanks and controls add."""
    steps = run.scenario.clock_steps(run.network.times).astype(float)
    return steps[:-1] if np.ptp(steps) >= DAY else steps


def _with_links(network: Network, runs: Sequence[Run], draft: Draft) -> InpText:
    """Return the model's text with a typical day's timetable for each driven link.

    A valve that a tank's level switches keeps its controls, and takes its median setting.
    """
    found = timetables(runs)
    by_level = network.level_controlled
    settings = np.array(network.properties["setting"])
    for link in found.keys() & by_level:
        numbers = [as_number(command) for _, command in found[link]]
        settings[link] = np.median([one for one in numbers if one is not None] or settings[link])
    network = _reread(network, write_back(network, {**network.properties, "setting": settings}))
    patch = Patch(network.text)
    for link in sorted(found.keys() - by_level):
        set_timetable(patch, network, link, found[link])
    if found:
        names = listed(network.link_ids[link] for link in sorted(found))
        draft.findings.append(
            Finding(
                "typical-day",
                f"calibrated.inp sets {names} as on a typical logged day.",
                [network.link_ids[link] for link in sorted(found)],
            )
        )
    return patch.result()


def _write_doses(
    patch: Patch,
    network: Network,
    runs: Sequence[Run],
    events: Sequence[Event],
    taken: set[str],
    draft: Draft,
) -> None:
    doses = {dose.node: (run, dose) for run in reversed(runs) for dose in measured_doses(run)}
    for run, dose in doses.values():
        half_step = network.times.hydraulic_step / 2
        analyser = Sensor(network.node_ids[dose.node], QUALITY, dose.node)
        middles = _while_logged(_clock_times(run) + half_step, analyser, events)
        values = np.interp(middles, dose.times, dose.values)
        times = run.scenario.on_the_clock(middles - half_step)
        write_typical_dose(patch, network, dose, times, values, taken)
    name_a_chemical(patch, network)
    if lowered := [network.node_ids[n] for n, one in doses.items() if one[1].kind == "FLOWPACED"]:
        draft.findings.append(
            Finding(
                "negative-booster",
                f"The model brings a higher concentration to {listed(lowered)} than was measured "
                "there, so calibrated.inp takes the difference off with a negative booster.",
                lowered,
                fix="Check the sources and the decay upstream.",
            )
        )


def _while_logged(times: Floats, analyser: Sensor, events: Sequence[Event]) -> Floats:
    """Return the times outside the outages of a dose's analyser, or all if none is."""
    is_logged = np.ones(len(times), dtype=bool)
    for event in events:
        if event.kind == "outage" and event.sensor == analyser:
            is_logged &= (times < event.start) | (times >= event.end)
    return times[is_logged] if is_logged.any() else times


def _metered(districts: Districts, runs: Sequence[Run]) -> Iterator[Metered]:
    """Yield each metered customer and each balanced DMA."""
    is_done = np.zeros(runs[0].network.node_count, dtype=bool)
    for run in runs:
        for group in (*_customers(run), *_balanced(districts, run)):
            if len(group.nodes) and not is_done[group.nodes].any():
                is_done[group.nodes] = True
                yield group


def _customers(run: Run) -> Iterator[Metered]:
    """Yield the metered customers. A steady state's count only where a balance rests on them."""
    scenario, times = run.scenario, _clock_times(run)
    customers = scenario.series["demand"]
    flows = customers.at(times)
    for node, flow in zip(customers.elements, flows.T, strict=True):
        if not scenario.is_steady or run.demands.district[node] >= 0:
            name, nodes = f"meter-{run.network.node_ids[node]}", np.array([node])
            yield Metered(name, nodes, np.ones(1), scenario.on_the_clock(times), flow, 0.0)


def _balanced(districts: Districts, run: Run) -> Iterator[Metered]:
    scenario = run.scenario
    demands = run.demands
    times = _clock_times(run)
    for number, balance in enumerate(scenario.balances):
        if not balance.is_lent:
            nodes = balance.nodes[~demands.is_metered[balance.nodes]]
            # A run stops at its last reading, and the meters may go on.
            unshared = (demands.metered_totals(run.times) - run.shared)[:, number]
            totals = demands.metered_totals(times)[:, number]
            sign = demands.signs[number]
            flow = sign * np.maximum(sign * (totals - np.interp(times, run.times, unshared)), 0)
            name, shares = districts.names_of(balance.nodes)[0], demands.usual_shares[nodes]
            yield Metered(name, nodes, shares, scenario.on_the_clock(times), flow, sign)


def _compare(alone: Run, fitted: Run, draft: Draft) -> None:
    """Add how far the file, run alone, is from the fit's typical day, at the junctions."""
    written = alone.network
    is_cut_off = np.asarray(health.cut_off_at(fitted, fitted.is_open).any(axis=0))
    if not len(junctions := written.junctions[~is_cut_off[written.junctions]]):
        return
    # The head at a node that is cut off is a huge negative number, which would drown all others.
    of_file, of_fit = (_typical_day(run, junctions).clip(min=0) for run in (alone, fitted))
    by_node = np.sqrt(np.nanmean((of_file - of_fit) ** 2, axis=0))
    rmse, worst = float(np.sqrt(np.mean(by_node**2))), int(by_node.argmax())
    node, unit = written.node_ids[junctions[worst]], written.units.pressure
    draft.summary["written_model"] = {"rmse": rmse, "largest": by_node[worst], "node": node}
    # Pumps that a level switches soon run at other hours than they did; tanks.csv judges those.
    if not written.thresholds and rmse > _WORTH_A_WARNING * written.units.factor("m", "pressure"):
        draft.findings.append(
            Finding(
                "written-model-differs",
                f"Run alone, calibrated.inp is {rmse:.2g} {unit} from the fit's typical day, and "
                f"{by_node[worst]:.2g} {unit} at {node}.",
                [node],
                fix="Its controls or its tanks' first levels are probably not those of the "
                "logged days.",
            )
        )


def _typical_day(run: Run, nodes: Ints) -> Floats:
    """Return the mean pressure as (hours of the day, nodes), with NaN for a missing hour."""
    spans = np.diff(run.times)
    hours = run.scenario.on_the_clock(run.times[:-1]) % DAY // HOUR
    weights = np.equal.outer(np.arange(DAY // HOUR), hours) * spans
    total = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights @ run.pressure[:-1, nodes] / np.where(total > 0, total, np.nan))
