"""Where else a closure might be. Derivatives cannot tell, so each place is simulated."""

from contextlib import suppress

import numpy as np

from calibra.arrays import Floats
from calibra.diagnosis.candidates import switchable
from calibra.diagnosis.screening import Fault, Screen, evaluate_with
from calibra.errors import SimulationError
from calibra.inverse.problem import Evaluation


def along_the_main(screen: Screen, closure: tuple[str, int], count: int) -> dict[int, float]:
    """For the links that lose most flow to a closure, the deviance lost by closing them instead."""
    problem, losses = screen.problem, {}
    rest = [fault for fault in screen.faults if (fault.kind, fault.element) != closure]
    with suppress(SimulationError):
        without = evaluate_with(problem, screen.x, rest)
        is_open = without.prediction.properties["open"] > 0
        drop = _mean_flows(without) - _mean_flows(screen.evaluation)
        drop *= is_open & switchable(problem.predictor.simulator.network, is_open)
        for link in np.argsort(-drop)[: min(count, (drop > 0).sum())].tolist():
            with suppress(SimulationError):
                closed = Fault.closure(link)
                left = screen.remainder(evaluate_with(problem, screen.x, [*rest, closed]))
                losses[link] = float(left @ left - screen.unexplained @ screen.unexplained)
    return losses


def _mean_flows(evaluation: Evaluation) -> Floats:
    runs = evaluation.prediction.runs
    return np.asarray(np.mean([np.abs(run.flow).mean(axis=0) for run in runs], axis=0))
