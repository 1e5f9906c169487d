"""scenario-NAME.inp: the calibrated model with one scenario built in, for EPANET alone."""

import re
from collections.abc import Iterator

from calibra.errors import SimulationError
from calibra.hydraulics.baking import with_scenario_built_in
from calibra.hydraulics.run import Run
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.predictor import Prediction
from calibra.network.model import Network
from calibra.study.study import Study

_UNSAFE, _LONGEST_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*]'), 60


def scenario_files(
    study: Study, calibrated: Network, scored: Prediction, warnings: list[str]
) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content; a transient has none."""
    taken: set[str] = set()
    for number, (case, run) in enumerate(zip(study.cases, scored.states, strict=True), 1):
        if case.surge:
            continue
        try:
            # It may have run only to the last reading.
            if not isinstance(run, Run) or run.scenario.end < case.scenario.end:
                run = Simulator(calibrated).run(case.scenario, scored.properties)
        except SimulationError as error:
            warnings.append(f"{case.name}: no scenario file, since its whole run fails. {error}")
            continue
        name = _UNSAFE.sub("_", case.name)[:_LONGEST_NAME]
        name += f"-{number}" * (name.casefold() in taken)
        taken.add(name.casefold())
        yield f"scenario-{name}.inp", with_scenario_built_in(run).to_bytes()
