"""Synthetic calibration tasks: a perturbed copy of a model is the truth, and is read with noise."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from calibra.epanet.reader import read_network
from calibra.files import Inputs
from calibra.hydraulics import health
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.locate import read_text
from calibra.network.probes import PRESSURE, QUANTITIES, Probes
from calibra.network.text import InpText
from calibra.network.topology import zones

HOUR = 3600
DAY = 24 * HOUR


def load(name, engine="auto"):
    return read_network(*read_text(str(name), Path(), Inputs()), engine)


def perturbed(network, random):
    """Pipes rougher than modelled, by class and one by one; demands off by zone and by node."""
    given = network.properties

    def factors(labels, spread):
        distinct, member = np.unique(labels, return_inverse=True)
        return random.normal(0, spread, len(distinct))[member]

    ageing = -0.12 + factors(given["diameter"], 0.1) + random.normal(0, 0.08, network.link_count)
    sense = {"H-W": 1, "C-M": -1, "D-W": -5}[network.options.headloss]
    by_node = factors(zones(network), 0.08) + random.normal(0, 0.12, network.node_count)
    return {
        **given,
        "roughness": given["roughness"] * np.exp(sense * ageing),
        "demand": given["demand"] * np.exp(by_node[network.demand_node]),
    }


@dataclass
class Task:
    name: str
    network: object
    truth: dict
    scenario: Scenario
    times: np.ndarray

    def __post_init__(self):
        self.run = Simulator(self.network).tighten(self.scenario, self.truth)

    @classmethod
    def draw(cls, name, random, duration=DAY, step=HOUR, change=perturbed):
        network = load(name)
        end = duration if network.times.duration else 0
        times = np.arange(0, end + 1, step, dtype=float)
        task = cls(str(name), network, change(network, random), Scenario(0, end), times)
        if end and not len(task.supplied):  # its tanks run dry, so stop before that
            return cls.draw(name, random, duration // step // 2 * step, step, change)
        return task

    @property
    def metre(self):
        """One metre of water, in the model's unit of pressure."""
        return self.network.units.factor("m", "pressure")

    @property
    def supplied(self):
        """Junctions whose pressure always means something."""
        junctions = self.network.junctions
        return junctions[~health.cut_off_at(self.run, self.run.is_open).any(axis=0)[junctions]]

    def readings(self, path, quantity, elements, sigma, random):
        """Write a wide table, and return the study's entry for it."""
        probes = Probes.grid(self.times, QUANTITIES.index(quantity), np.asarray(elements))
        values = self.run.sample(probes) + random.normal(0, sigma, len(probes))
        ids = probes.ids(self.network)[: len(elements)]
        table = pd.DataFrame(values.reshape(len(self.times), -1), columns=ids)
        table.insert(0, "time (s)", self.times)
        table.to_csv(path, index=False)
        return {"file": str(path), "quantity": quantity, "sigma": sigma}

    def study(self, observations, **more):
        scenario = {"duration": f"{self.scenario.end}s", "observations": observations}
        return {"network": self.name, "scenarios": {"day": scenario}, **more}

    def logged(self, folder, sites, random, sigma=0.1, **more):
        """A study with pressure loggers at `sites`, whose error is `sigma` metres."""
        path = Path(folder, "pressures.csv")
        return self.study(
            [self.readings(path, "pressure", sites, sigma * self.metre, random)], **more
        )

    def pressure_error(self, model, nodes):
        """The RMS error in metres of a model (a network, or the bytes of an .inp)."""
        if isinstance(model, bytes):
            model = read_network("calibrated", InpText.from_bytes(model), self.network.engine)
        probes = Probes.grid(self.times, PRESSURE, nodes)
        error = Simulator(model).tighten(self.scenario, model.properties).sample(
            probes
        ) - self.run.sample(probes)
        return float(np.sqrt(np.mean(error**2)) / self.metre)
