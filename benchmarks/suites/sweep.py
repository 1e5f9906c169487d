"""Every network that WNTR and EPyT ship"""

import hashlib
import warnings

import numpy as np

import calibra
from benchmarks.harness import ROOT, Row
from calibra.errors import CalibraError
from calibra.network.locate import locate, shipped_networks
from tests.tasks.synthetic import DAY, Task, load

_DRAWS, _SENSORS, _SMALL = 5, 10, 150
_ABSURD_HEAD = 1e5


def shipped():
    """Each distinct file once."""
    named = {
        hashlib.sha256(path.read_bytes()).digest(): f"{package}:{stem}"
        for package in ("epyt", "wntr")
        for stem, path in shipped_networks(package).items()
    }
    return sorted(named.values())


def _from_wntr(name, result, folder):
    """The largest difference in head, in metres; None where WNTR cannot run the file."""
    import wntr

    try:
        with warnings.catch_warnings(action="ignore"):
            model = wntr.network.WaterNetworkModel(str(locate(name, ROOT)))
            model.options.quality.parameter, model.options.time.statistic = "NONE", "NONE"
            theirs = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "wntr")).node["head"]
    except Exception:  # whatever its parser or its reader of results raises
        return None
    ours = (
        result.nodes.pivot(index="time", columns="node", values="head")
        * result.network.units.metres
    )
    return float((ours - theirs).abs().where(theirs.abs() < _ABSURD_HEAD).max(axis=None))


def against_wntr(folder):
    agree, others = 0, []
    for name in shipped():
        try:
            difference = _from_wntr(name, calibra.simulate(name), folder)
        except CalibraError as error:
            others.append(
                Row(name, f"exit {error.exit_code}: {str(error).removeprefix(name)[2:90]}")
            )
            continue
        if difference is None or difference > 0.01:
            others.append(
                Row(
                    name,
                    "WNTR cannot run it"
                    if difference is None
                    else f"differs by {difference:.2g} m",
                )
            )
        else:
            agree += 1
    yield Row("Networks whose heads are within 1 cm of WNTR's", f"{agree} of {len(shipped())}")
    yield from others


def errors_of(name, folder):
    """Before and after, at junctions with no sensor; on a small network, RMS over five draws."""
    errors, network = [], load(name)
    for draw in range(_DRAWS if network.link_count < _SMALL else 1):
        random = np.random.default_rng(draw)
        task = Task.draw(name, random)
        sites = random.choice(
            task.supplied, min(_SENSORS, -(-len(task.supplied) // 2)), replace=False
        )
        others = np.setdiff1d(task.supplied, sites) if len(task.supplied) > 1 else sites
        fitted = calibra.calibrate(task.logged(folder, sites, random)).network
        errors.append([task.pressure_error(model, others) for model in (task.network, fitted)])
    return np.sqrt(np.mean(np.square(errors), axis=0))


def run_all_jobs(name):
    network = load(name)
    day = {
        "network": name,
        "scenarios": {"s": {"duration": f"{min(network.times.duration, DAY)}s"}},
    }
    some = [
        network.node_ids[node] for node in network.junctions[:: len(network.junctions) // 50 + 1]
    ]
    calibra.simulate(day)
    calibra.sensitivity(day | {"sensitivity": {"sites": {"pressure": some or "all"}}})
    calibra.sample_plan(day)
    calibra.simulate({"network": name, "scenarios": {"s": {"type": "transient", "duration": 2}}})


def all_jobs(folder):
    """Anything but one of calibra's own messages is a crash, and ends the suite."""
    ratios, others = [], []
    for name in shipped():
        try:
            run_all_jobs(name)
            before, after = errors_of(name, folder)
        except CalibraError as error:
            others.append(
                Row(name, f"exit {error.exit_code}: {str(error).removeprefix(f'{name}: ')[:90]}")
            )
            continue
        ratios.append(after / max(before, 1e-9))
        if after > before:
            others.append(Row(name, f"worse: {before:.3g} to {after:.3g} m"))
    better = sum(ratio <= 1 for ratio in ratios)
    found = f"{better} of {len(ratios)}; the median error is {np.median(ratios):.0%} of that before"
    yield Row("Fits that predict unmonitored pressures better than the start", found, "all")
    yield from others


UNTIMED = [against_wntr, all_jobs]
