"""Run the fitted model as it is written, to score it and to vet the readings again."""

from dataclasses import replace

import numpy as np

from calibra.arrays import Floats
from calibra.epanet.reader import read_network
from calibra.errors import SimulationError
from calibra.finding import Finding
from calibra.inverse.observations import Observations
from calibra.inverse.predictor import Prediction
from calibra.inverse.problem import Problem
from calibra.jobs.fitting.engines import predict_as_written
from calibra.jobs.fitting.problem import Setup, fitted_readings
from calibra.jobs.fitting.setting_aside import Vetted, vetted
from calibra.jobs.summary import Draft
from calibra.network.editing.write_back import write_back
from calibra.network.model import Network, Properties
from calibra.network.probes import QUALITY

# Each of these saves a refit, at the cost of leaving a few readings on the wrong side.
_FEW_SOUND = 0.2  # of the longest series: set-aside readings that turn out to be sound
_LITTLE_SPOILT = 0.05  # of the misfit: fitted readings that turn out to be faulty


class WrittenRun:
    """The written model's run, which shows faults in the data better than the given model's."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.in_use = setup.vetted
        self.draft = Draft()
        self._last: tuple[Floats, Network, Prediction] | None = None
        self._found: Vetted | None = None  # in the last run

    def run(self, x: Floats) -> tuple[Network, Prediction]:
        """Return the model with these values, and its simulated value of every reading."""
        if not self._last or not np.array_equal(self._last[0], x):
            problem = self._setup.problem
            properties, network = problem.properties(x), problem.parameters.network
            calibrated = read_network(network.name, write_back(network, properties), network.engine)
            self._last = x, calibrated, self.predicted(calibrated, properties)
            self._found = None
        return self._last[1:]

    def found(self, x: Floats) -> Vetted:
        """Return the readings, vetted against the model with these values."""
        prediction = self.run(x)[1]
        self._found = self._found or vetted(self._setup.study, prediction)
        return self._found

    def predicted(self, network: Network, added: Properties) -> Prediction:
        study = self._setup.study
        try:
            return predict_as_written(study, network, added)
        except SimulationError as error:
            self.draft.findings.append(
                Finding(
                    "solver-options",
                    "With the file's own solver options the model fails, so it was scored with "
                    f"more trials. {error}",
                )
            )
            accuracy = self._setup.problem.predictor.simulator.accuracy
            return predict_as_written(study, network, added, accuracy)

    def review(self, x: Floats, part: Observations) -> Problem | None:
        """Vet the readings again, and return a new problem if those of this `part` have changed."""
        study, problem, earlier = self._setup.study, self._setup.problem, self.in_use
        found, readings = self.found(x), study.readings
        is_own = np.isin(readings.quantity == QUALITY, part.quantity == QUALITY)
        aside = np.where(is_own, found.is_set_aside, earlier.is_set_aside)
        self.in_use = replace(found, is_set_aside=aside)
        now, then = self.in_use.readings.held_back, earlier.readings.held_back
        squares = ((self.run(x)[1].simulated - readings.value) / readings.sigma) ** 2 * is_own
        is_little = squares[now & ~then].sum() <= _LITTLE_SPOILT * squares[~then].sum()
        if is_little and (then & ~now).sum() < _FEW_SOUND * np.bincount(readings.series).max():
            return None
        fitted, misfit = fitted_readings(study, self.in_use, self._setup.edition)
        return Problem(problem.predictor.of(fitted), problem.parameters, misfit)
