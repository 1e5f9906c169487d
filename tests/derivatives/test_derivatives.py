"""The analytic Jacobian against central differences of EPANET itself."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from calibra.derivatives.jacobian import derivative_rows
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.probes import DEMAND, FLOW, PRESSURE, Probes
from calibra.network.units import FLOW_PER_CFS, is_metric
from tests.support import LOOPS, inp, needs, network_of
from tests.tasks.reference_data import C_TOWN
from tests.tasks.synthetic import DAY, load


def worst_error(network, end=0, step=1e-3, sites=40, interval=3600.0, columns=2):
    """By norm, over pressures and over flows, for random mixes of roughness and demand."""
    random, scenario, given = np.random.default_rng(0), Scenario(0, end), network.properties
    simulator = Simulator(network)
    run = simulator.tighten(scenario, given)
    times = np.arange(0, end + 1, interval)
    errors = []
    for name in ("roughness", "demand"):
        mixes = given[name][:, None] * random.uniform(0.2, 1, (len(given[name]), columns))
        moved = [
            [simulator.run(scenario, {**given, name: given[name] + s * mix}) for s in (step, -step)]
            for mix in mixes.T
        ]
        nodes = random.permutation(network.node_count)[:sites]
        links = random.permutation(network.link_count)[:sites]
        of_flows = np.repeat([FLOW, DEMAND], [len(links), len(nodes)])
        for quantity, elements in ((PRESSURE, nodes), (of_flows, np.append(links, nodes))):
            probes = Probes.grid(times, quantity, elements)
            exact = np.zeros((len(probes), columns))
            for rows, block in derivative_rows(run, probes, {name: csr_array(mixes)}):
                exact[rows] = block
            differences = np.array([a.sample(probes) - b.sample(probes) for a, b in moved]).T
            differences /= 2 * step
            errors.append(np.linalg.norm(exact - differences) / np.linalg.norm(differences))
    return np.max(errors)


def with_roughness(value):
    return "\n".join(row.rsplit(" ", 1)[0] + f" {value}" for row in LOOPS["PIPES"].split("\n"))


def valve(kind, setting):
    return {
        "JUNCTIONS_": "V 10 0",
        "PIPES_": "P8 V D 300 100 110",
        "VALVES": f"V1 A V 100 {kind} {setting} 2",
    }


PUMPED = {"RESERVOIRS_": "S 20", "PUMPS": "PU S C HEAD c"}
TANK = {"TANKS": "T 55 5 0 12 12 0", "PIPES_": "P8 D T 300 150 110", "TIMES": "Duration 12:00"}
FEATURES = {
    "hazen-williams": {},
    "darcy-weisbach": {"OPTIONS_": "Headloss D-W", "PIPES": with_roughness(0.5)},
    "laminar and transitional": {
        "OPTIONS_": "Headloss D-W\nViscosity 25",
        "PIPES": with_roughness(0.5),
    },
    "chezy-manning": {"OPTIONS_": "Headloss C-M", "PIPES": with_roughness(0.012)},
    "one-point pump": PUMPED | {"CURVES": "c 15 50"},
    "three-point pump": PUMPED | {"CURVES": "c 0 70\nc 15 50\nc 25 20"},
    "many-point pump": PUMPED | {"CURVES": "c 2 70\nc 10 60\nc 18 45\nc 30 10"},
    "constant-power pump": PUMPED | {"PUMPS": "PU S C POWER 5"},
    "PRV": valve("PRV", 55),
    "open PRV": valve("PRV", 90),
    "PSV": valve("PSV", 56.5) | {"RESERVOIRS_": "S 60", "PIPES_": "P8 V S 300 100 110"},
    "PBV": valve("PBV", 1),
    "FCV": valve("FCV", 3),
    "TCV": valve("TCV", 50),
    "GPV": valve("GPV", "g") | {"CURVES": "g 0 0\ng 2 0.5\ng 10 4"},
    "PCV": valve("PCV", 30),
    "check valves": {"PIPES_": "P8 A D 300 80 110 0 CV\nP9 E A 300 80 110 0 CV"},
    "emitters": {"EMITTERS": "B 0.4\nE 0.3", "OPTIONS_": "Emitter Exponent 0.7"},
    "leakage": {"LEAKAGE": "P2 20 0.5\nP7 30 1"},
    "pressure-driven": {
        "OPTIONS_": "Demand Model PDA\nMinimum Pressure 20\nRequired Pressure 70",
    },
    "tank": TANK,
    "tank with a volume curve": TANK
    | {"TANKS": "T 55 5 0 12 12 0 v", "CURVES": "v 0 0\nv 4 300\nv 12 1500"},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature(feature):
    network = network_of(inp(**FEATURES[feature]))
    assert worst_error(network, network.times.duration, step=0.02) < 0.01


@pytest.mark.parametrize("unit", FLOW_PER_CFS)
def test_each_flow_unit(unit):
    flow, size = FLOW_PER_CFS[unit] / FLOW_PER_CFS["LPS"], 1 if is_metric(unit) else 0.04
    junctions = [row.split() for row in LOOPS["JUNCTIONS"].split("\n")]
    pipes = [row.split() for row in f"{with_roughness(0.5)}\nP8 D T 300 150 0.5".split("\n")]
    text = inp(
        JUNCTIONS="\n".join(f"{n} {z} {float(q) * flow}" for n, z, q in junctions),
        PIPES="\n".join(" ".join([*p[:4], str(float(p[4]) * size), p[5]]) for p in pipes),
        TANKS="T 55 5 0 30 40 0",
        EMITTERS=f"B {0.4 * flow}",
        OPTIONS=f"Units {unit}\nHeadloss D-W",
    )
    assert worst_error(network_of(text), 6 * 3600) < 0.01


def test_one_solve_a_direction_equals_one_a_sensor():
    network = network_of(inp(**valve("PRV", 55)))
    assert worst_error(network, sites=2, columns=6) < 0.01


@pytest.mark.parametrize(
    ("name", "end", "limit"),
    [
        ("epyt:Balerma", 0, 0.01),
        ("epyt:L-TOWN", 2 * 3600, 0.01),
        ("epyt:L-TOWN", DAY, 0.05),
        ("wntr:Net1", DAY, 0.05),
        ("wntr:Net3", DAY, 0.05),
        pytest.param(C_TOWN, DAY, 0.05, marks=needs(C_TOWN)),
    ],
)
def test_real_networks(name, end, limit):
    """Over a day, level controls switch, at times that EPANET rounds to a second."""
    assert worst_error(load(name), end, step=2e-3, sites=100, columns=1) < limit
