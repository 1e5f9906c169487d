"""The Jacobian, against finite differences of EPANET in memory"""

import numpy as np
from scipy.sparse import eye_array

from benchmarks.harness import Row, seconds
from calibra.derivatives.jacobian import derivative_rows
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.probes import PRESSURE, Probes
from tests.tasks.synthetic import DAY, HOUR, load

_SAMPLED_PIPES = 10


def _ratio(name, end):
    """Ours includes its one run. Theirs is one run a pipe, timed on a sample and scaled."""
    network, scenario, random = load(name), Scenario(0, end), np.random.default_rng(0)
    simulator, given = Simulator(network), network.properties
    simulator.tighten(scenario, given)
    sites = random.choice(network.junctions, 30, replace=False)
    probes = Probes.grid(np.arange(0.0, end + 1, HOUR), PRESSURE, sites)
    directions = {
        "roughness": eye_array(network.link_count, format="csc")[:, network.pipes].tocsr()
    }

    def one_difference():
        changed = given["roughness"].copy()
        changed[random.choice(network.pipes)] *= 1.01
        simulator.run(scenario, {**given, "roughness": changed}).sample(probes)

    ours = seconds(lambda: list(derivative_rows(simulator.run(scenario), probes, directions)), 5)
    theirs = seconds(one_difference, _SAMPLED_PIPES) * len(network.pipes)
    return f"{theirs / ours:,.0f} times ({ours:.2g} s against {theirs:.0f} s)"


def all_pipes(_):
    yield Row(
        "BWSN_Network_2, steady, all pipes, 30 sensors",
        _ratio("epyt:BWSN_Network_2", 0),
        "2,000 times",
    )
    yield Row("L-Town, 24 h, all pipes, 30 sensors", _ratio("epyt:L-TOWN", DAY), "100 times")


TIMED = [all_pipes]
