"""Score a model against a study's readings, without fitting."""

import os
from dataclasses import replace

import numpy as np

from calibra.arrays import Floats
from calibra.fit.least_squares import one_blas_thread
from calibra.given import NetworkSource, StudySource
from calibra.jobs.fitting.diagnosing import add_faults, fit_for_faults
from calibra.jobs.fitting.engines import choose_simulator, predict_as_written
from calibra.jobs.fitting.heights import fitted_heights
from calibra.jobs.fitting.problem import highest_heads
from calibra.jobs.fitting.scoring import require_readings, score
from calibra.jobs.fitting.setting_aside import vetted
from calibra.jobs.options import Options
from calibra.jobs.result import Result
from calibra.jobs.summary import Draft, study_summary
from calibra.network.locate import is_shipped
from calibra.study.next_study import next_study
from calibra.study.parameters import sets
from calibra.study.study import Study
from calibra.uncertainty.expectation import FitErrors


@one_blas_thread
def validate(source: StudySource, options: Options, model: NetworkSource | None = None) -> Result:
    """Return the scores of `model`, if given; the study's own network then gives `before`."""
    study = reference = Study(source, options.all_overrides)
    require_readings(study)
    if model is not None:
        if isinstance(model, str | os.PathLike) and not is_shipped(os.fspath(model)):
            model = os.path.abspath(model)
        study = Study(source, options.all_overrides | {"network": model})
        study.context.inputs.digests |= reference.context.inputs.digests
    options.progress("simulating")
    added = {**study.added_properties, "offset": fitted_heights(study)}
    if study.spec.calibrate.diagnose:
        chosen = choose_simulator(study, {**added, **study.network.properties})
    after = predict_as_written(study, study.network, added)
    in_use = vetted(study, after)
    draft = Draft()
    before = None if reference is study else _by_the_reference(study, reference)
    score(study, in_use, after.simulated if before is None else before, after, draft, FitErrors())
    if study.spec.calibrate.diagnose:
        options.progress("looking for faults")
        parameters = sets.to_validate(study, highest_heads(after), added["offset"])
        if draft.doubts_the_data:
            add_faults(study, in_use, None, False, draft)
        else:
            rows = ~in_use.is_set_aside
            with fit_for_faults(
                study, chosen(after), parameters, in_use, rows, np.zeros(0), options
            ) as found:
                add_faults(study, in_use, found, False, draft)
    summary = study_summary("validate", options, study, draft.findings) | draft.summary
    return Result(summary, draft.tables, next_study(reference, draft.findings), study.network)


def _by_the_reference(study: Study, reference: Study) -> Floats | None:
    """Return the reference model's values of the readings, or None if they do not compare.

    Its own readings may be others, since a model's first concentrations decide the spin-up.
    """
    readings = study.readings
    placed = {(sensor.name, sensor.quantity): sensor.element for sensor in reference.sensors}
    elements = np.array([placed.get((one.name, one.quantity), -1) for one in study.sensors])
    if reference.network.units != study.network.units or (elements[readings.sensor] < 0).any():
        return None
    there = replace(readings, element=elements[readings.sensor], sensor=np.full(len(readings), -1))
    added = reference.added_properties
    return predict_as_written(reference, reference.network, added, readings=there).simulated
