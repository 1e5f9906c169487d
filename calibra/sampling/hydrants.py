"""Rank hydrant tests by what each would add to a plan of sensors.

A test changes the flows, so each candidate needs a run of its own. The candidates are therefore a
shortlist: nodes whose pressures respond strongly to the parameters, each in a way of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibra.arrays import Bools, Floats
from calibra.derivatives.jacobian import Directions
from calibra.errors import SimulationError
from calibra.hydraulics.scenario import Scenario
from calibra.inverse.forward import Hydraulic
from calibra.network.probes import Probes
from calibra.sampling.bayesian import ExpectedError
from calibra.sampling.responses import Sites, Survey
from calibra.sampling.subsets import Plan, Rules, filled

_SHORTLIST = 30


@dataclass(frozen=True)
class HydrantTest:
    site: int
    pressure: float  # at the hydrant, during the test
    score: float  # with the sensors, this test and those before it


def rank_hydrants(
    survey: Survey,
    score: ExpectedError,
    axes: Floats,
    directions: Directions,
    sites: Sites,
    sigma: Floats,
    plan: Plan,
    allowed: Bools,
    moment: Scenario,
    flow: float,
    count: int,
) -> list[HydrantTest]:
    """Each test is read at the hydrant and at the plan's sensors."""
    tested, pressures, blocks = [], [], []
    for site in _shortlist(score, allowed, max(_SHORTLIST, 2 * count)):
        read, node = list(dict.fromkeys([site, *plan])), int(sites.element[site])
        probes = Probes.grid(np.array([moment.end]), sites.quantity[read], sites.element[read])
        extra = {**moment.extra_demand, node: moment.extra_demand.get(node, 0.0) + flow}
        forward = Hydraulic(replace(moment, extra_demand=extra))
        try:
            values, run = forward.predict(survey.simulator, survey.properties, probes)
        except SimulationError:
            continue
        if values[0] > 0:
            block = np.zeros((len(plan) + 1, axes.shape[1]))
            for rows, part in forward.derivatives(survey.simulator, run, probes, directions):
                block[rows] = part @ axes / sigma[read][rows, None]
            tested.append(site)
            pressures.append(float(values[0]))
            blocks.append(block)
    if not tested:
        return []
    height = max(len(plan) + 1, score.blocks.shape[1])
    every = [np.pad(b, ((0, height - len(b)), (0, 0))) for b in (*blocks, *score.blocks[plan])]
    both = ExpectedError(np.array(every), score.weights, score.floor)
    sensors = list(range(len(tested), len(every)))
    rules = Rules(np.arange(len(every)) < len(tested), sensors, count, np.ones(len(every)))
    order = filled(both, rules, [])
    return [
        HydrantTest(tested[own], pressures[own], both.of(sensors + order[: place + 1]))
        for place, own in enumerate(order)
    ]


def _shortlist(score: ExpectedError, allowed: Bools, count: int) -> list[int]:
    """Each next site is the one with the most response that no site so far shares."""
    responses, chosen = score.blocks[:, -1].copy(), []
    sizes = np.where(allowed, 1.0, -1.0)
    for _ in range(min(count, allowed.sum())):
        site = int((sizes * (np.linalg.norm(responses, axis=1) + 1e-9)).argmax())
        direction = responses[site] / (np.linalg.norm(responses[site]) + 1e-300)
        responses -= np.outer(responses @ direction, direction)
        sizes[site] = -1.0
        chosen.append(site)
    return chosen
