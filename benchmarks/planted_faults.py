"""Plant one closed pipe or one leak, and see where diagnosis ranks it."""

import json
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import calibra
from benchmarks.synthetic import Task
from calibra.errors import SimulationError
from calibra.hydraulics import health
from calibra.inverse.kinds import leak_for_all_demand
from calibra.network.model import LinkType
from calibra.network.probes import PRESSURE, Probes

SIGMA, SENSORS = 0.1, 15


class Found(NamedTuple):
    rank: float  # 1 is best
    named: int  # how many nodes that candidate names, since the sensors cannot tell them apart


def _planted(healthy, fault, sites, random):
    """A random fault that moves some sensor by five sigma or more, and starves no node."""
    network, probes = healthy.network, Probes.grid(healthy.times, PRESSURE, sites)
    pipes = np.flatnonzero((network.link_type == LinkType.PIPE) & (healthy.truth["open"] > 0))
    pool = np.setdiff1d(pipes, list(network.controlled_links))
    name, value = "open", 0.0
    if fault == "leak":
        name, value, pool = "emitter", 0.03 * leak_for_all_demand(network), healthy.supplied
    lowest = healthy.run.pressure[:, healthy.supplied].min()
    for element in random.permutation(pool):
        changed = np.array(healthy.truth[name])
        changed[element] = value
        try:
            task = replace(healthy, truth=healthy.truth | {name: changed})
        except SimulationError:
            continue
        moved = np.abs(task.run.sample(probes) - healthy.run.sample(probes)) / healthy.metre
        if (
            task.run.pressure[:, healthy.supplied].min() > min(lowest, 0) - 5 * healthy.metre
            and np.median(moved.reshape(-1, len(sites)), axis=0).max() >= 5 * SIGMA
            and len(task.supplied) == len(healthy.supplied)
            and not health.starved(task.run).any()
        ):
            return task, (network.node_ids if fault == "leak" else network.link_ids)[element]
    raise AssertionError("no such fault shows at these sensors")


def rank_of_planted(name, fault, seed):
    random = np.random.default_rng(seed)
    healthy = Task.draw(name, random, change=lambda network, _: dict(network.properties))
    sites = random.choice(healthy.supplied, SENSORS, replace=False)
    task, element = _planted(healthy, fault, sites, random)
    with tempfile.TemporaryDirectory() as folder:
        found = calibra.calibrate(task.logged(folder, sites, random, SIGMA)).candidates
    for row in found[found.fault == fault].itertuples():
        if element in (named := [row.element, *json.loads(row.alike)]):
            return Found(row.rank, len(named))
    return Found(np.inf, 0)
