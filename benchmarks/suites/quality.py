"""Water quality"""

import time

import numpy as np

import calibra
from benchmarks.harness import Row
from tests.tasks.chlorine import wall_intervals
from tests.tasks.reference_data import FLUORIDE, OBERLIN, fluoride_study, oberlin_study


def _fit(what, study, target=""):
    began = time.perf_counter()
    fit = calibra.calibrate(study).summary["fit"]
    errors = (
        f"{use} {rows['quality']['rmse_before']:.3f} to {rows['quality']['rmse']:.3f} mg/L"
        for use, rows in fit.items()
    )
    return Row(what, f"{'; '.join(errors)}; {time.perf_counter() - began:.1f} s", target)


def surveys(_):
    if OBERLIN.exists():
        one = [{"kind": "wall_reaction", "group_by": "all"}]
        yield _fit("Oberlin, one wall coefficient", oberlin_study(parameters=one), "0.124")
        yield _fit("Oberlin, defaults", oberlin_study(), "lower, in 20 s")
        sites = sorted(set(oberlin_study()["scenarios"]["survey"]["observations"]["file"].node))
        for third in range(3):
            yield _fit(f"The same, third {third + 1} held back", oberlin_study(sites[third::3]))
    if FLUORIDE.exists():
        yield _fit("Net2's fluoride, defaults", fluoride_study())


def intervals(folder):
    held = np.concatenate([wall_intervals(seed, folder) for seed in range(50)])
    yield Row(
        "Net3, 50 fits: intervals that hold the truth", f"{held.sum()} of {len(held)}", "90 %"
    )


TIMED, UNTIMED = [surveys], [intervals]
