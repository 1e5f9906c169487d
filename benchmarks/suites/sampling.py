"""Sample plans"""

import numpy as np

import calibra
from benchmarks.harness import Row, process, study_file
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from tests.tasks.reference_data import C_TOWN
from tests.tasks.synthetic import HOUR, load, perturbed

_DRAWS, _SIGMA, _HOURS = 20, 0.1, (3, 8, 13, 19)
_METHODS = (
    "optimal entropy pareto downstream partial-direct partial-inverse total-direct total-inverse"
)
_NETWORKS = [
    ("Net3", "wntr:Net3", 6),
    ("C-Town", C_TOWN, 10),
    ("L-Town", "epyt:L-TOWN", 10),
    ("L-Town", "epyt:L-TOWN", 5),
]
_AT = {str(hour): {"type": "steady", "time": hour, "lead_in": False} for hour in _HOURS}


def _pressures(network, properties):
    """In metres, (hours, junctions)."""
    simulator = Simulator(network)
    runs = [simulator.tighten(Scenario(h * HOUR, h * HOUR, False), properties) for h in _HOURS]
    return np.array([run.pressure[-1, network.junctions] for run in runs]) / network.units.factor(
        "m", "pressure"
    )


def _errors(name, count):
    """For each method, the RMS error at all junctions after each draw's calibration."""
    network, source = load(name), {"network": name, "scenarios": _AT}
    ids = [network.node_ids[node] for node in network.junctions]
    plans = {
        method: calibra.sample_plan(
            source | {"sample_plan": {"method": method, "sensors": count}}
        ).plan.element
        for method in _METHODS.split()
    }
    errors = {method: [] for method in [*plans, "random", "no sensors"]}
    for draw in range(_DRAWS):
        random = np.random.default_rng(draw)
        truth = _pressures(network, perturbed(network, random))
        readings = truth + random.normal(0, _SIGMA, truth.shape)
        errors["no sensors"].append(
            np.sqrt(np.mean((_pressures(network, network.properties) - truth) ** 2))
        )
        for method, sites in (plans | {"random": random.choice(ids, count, replace=False)}).items():
            keys = {"quantity": "pressure", "unit": "m", "sigma": _SIGMA}
            scenarios = {
                hour: _AT[hour]
                | {
                    "observations": keys
                    | {"values": {str(s): of_nodes[ids.index(s)] for s in sites}}
                }
                for hour, of_nodes in zip(_AT, readings, strict=True)
            }
            fitted = calibra.calibrate(
                source | {"scenarios": scenarios, "calibrate": {"diagnose": False}}
            ).network
            errors[method].append(
                np.sqrt(np.mean((_pressures(fitted, fitted.properties) - truth) ** 2))
            )
    return errors


def closed_loop(_):
    """Four snapshots a day, default parameters, and a truth that is not drawn from their prior."""
    for label, name, count in _NETWORKS:
        if name != C_TOWN or C_TOWN.exists():
            for method, of_draws in _errors(name, count).items():
                found = (
                    f"{np.mean(of_draws):.3f} ± {np.std(of_draws, ddof=1) / np.sqrt(_DRAWS):.3f} m"
                )
                yield Row(f"{label}, {count} loggers, {method}", found)


def large(folder):
    city = {"network": "epyt:BWSN_Network_2", "parameters": [{"kind": "roughness"}]}
    run = process(
        "sample-plan", study_file(folder, city), "--set", "sample_plan.sensors=30", repeats=1
    )
    yield Row("30 sensors on BWSN_Network_2, one value a pipe", str(run), "60 s, 2 GB")
    front = {"network": "epyt:L-TOWN", "sample_plan": {"method": "pareto", "sensors": 20}}
    yield Row(
        "The front up to 20 sensors on L-Town",
        str(process("sample-plan", study_file(folder, front))),
        "20 s",
    )


TIMED, UNTIMED = [large], [closed_loop]
