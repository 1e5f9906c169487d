"""The steady and extended scenarios, as the inverse problem sees them."""

from dataclasses import dataclass, replace

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.derivatives.jacobian import Directions, Rows, derivative_rows
from calibra.hydraulics import health
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.observations import Solution
from calibra.network.model import Properties
from calibra.network.probes import Probes


@dataclass(frozen=True, eq=False)
class Hydraulic:
    scenario: Scenario
    instants: Ints | None = None  # where they are independent, those that the readings need
    is_unbroken: bool = False  # solves every instant in turn, as EPANET alone would

    def run(self, simulator: Simulator, properties: Properties) -> Run:
        """The scenario, solved. A demand that is never supplied fails it."""
        run = simulator.run(self.scenario, properties, self.instants)
        health.require_supply(run)
        return run

    def predict(
        self, simulator: Simulator, properties: Properties, probes: Probes
    ) -> tuple[Floats, Run]:
        run = self.run(simulator, properties)
        return run.sample(probes), run

    def derivatives(
        self, simulator: Simulator, state: Solution, probes: Probes, directions: Directions
    ) -> Rows:
        assert isinstance(state, Run)
        return derivative_rows(state, probes, directions)

    def for_times(self, simulator: Simulator, times: Floats) -> "Hydraulic":
        steps = simulator.independent_instants(self.scenario)
        if steps is None or self.is_unbroken:
            return self.until(simulator, times.max())
        around = steps.searchsorted(times, side="right") - 1, steps.searchsorted(times)
        return replace(self, instants=steps[np.unique(np.clip(around, 0, len(steps) - 1))])

    def until(self, simulator: Simulator, time: float) -> "Hydraulic":
        """The same, but stopping soon after `time`."""
        # EPANET always stops at a report time, so ending there alters none of the steps before.
        step, scenario = simulator.network.times.report_step, self.scenario
        end = max(int(np.ceil(time / step)) * step, scenario.begin + step)
        return self if end >= scenario.end else replace(self, scenario=replace(scenario, end=end))

    def probe_times(self, simulator: Simulator) -> Floats:
        return self.scenario.report_times(simulator.network.times).astype(float)
