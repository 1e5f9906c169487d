"""The steady and extended scenarios, as the inverse problem sees them."""

from dataclasses import dataclass, replace

import numpy as np

from calibra.arrays import Floats
from calibra.derivatives.jacobian import Directions, Rows, derivative_rows
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.model import Properties
from calibra.network.probes import Probes


@dataclass(frozen=True, eq=False)
class Hydraulic:
    scenario: Scenario

    def run(self, simulator: Simulator, properties: Properties) -> Run:
        run = simulator.run(self.scenario, properties)
        health.require_supply(run)
        return run

    def predict(
        self, simulator: Simulator, properties: Properties, probes: Probes
    ) -> tuple[Floats, Run]:
        run = self.run(simulator, properties)
        return run.sample(probes), run

    def derivatives(
        self, simulator: Simulator, state: Run, probes: Probes, directions: Directions
    ) -> Rows:
        return derivative_rows(state, probes, directions)

    def until(self, simulator: Simulator, time: float) -> "Hydraulic":
        # EPANET always stops at a report time, so ending there alters none of the steps before.
        step = simulator.network.times.report_step
        end = min(
            self.scenario.end, max(int(np.ceil(time / step)) * step, self.scenario.begin + step)
        )
        return replace(self, scenario=replace(self.scenario, end=end))

    def probe_times(self, simulator: Simulator) -> Floats:
        return self.scenario.report_times(simulator.network.times).astype(float)
