"""Accuracy"""

from pathlib import Path

import numpy as np

import calibra
from benchmarks.harness import Row
from benchmarks.level_controls import AT_THE_NOISE, misfit_in_sigmas
from tests.tasks import planted_faults, surges
from tests.tasks import reference_data as public
from tests.tasks.coverage import coverage


def intervals(_):
    yield Row("95 % intervals that hold the truth, 200 fits", f"{coverage(200):.1%}", "90 to 99 %")
    yield Row(
        "The same, errors correlated 0.8 from hour to hour", f"{coverage(200, 0.8):.1%}", "85 %"
    )
    yield Row("The same, errors four times the stated sigma", f"{coverage(200, excess=4):.1%}")


def _change(fit):
    return f"{fit['pressure']['rmse_before']:.3f} to {fit['pressure']['rmse']:.3f} m"


def c_town(_):
    if public.C_TOWN.exists():
        fit = calibra.calibrate(public.c_town_study()).summary["fit"]
        yield Row("C-Town, first week, pressure RMSE", _change(fit["calibration"]), "0.02 m")
        study = public.c_town_study("335h")
        study["scenarios"]["week"]["validate_after"] = "167h"
        yield Row(
            "The same model on the second week, held back",
            _change(calibra.calibrate(study).summary["fit"]["validation"]),
        )


def l_town(_):
    if public.L_TOWN.exists():
        result = calibra.calibrate(public.l_town_study())
        roughness = result.elements[result.elements.property == "roughness"]
        ratios = roughness.value / roughness.before
        found = (
            f"{_change(result.summary['fit']['calibration'])}; C is {ratios.min():.2f} to "
            f"{ratios.max():.2f} times the model's"
        )
        yield Row("L-Town, pressure RMSE", found, "0.04 m")
        sensors = result.sensors.sensor[result.sensors.quantity == "pressure"].tolist()
        fits = [
            calibra.calibrate(public.l_town_study(sensors[i::3])).summary["fit"]["validation"]
            for i in range(3)
        ]
        pooled = {
            key: np.sqrt(np.mean([fit["pressure"][key] ** 2 for fit in fits]))
            for key in ("rmse_before", "rmse")
        }
        yield Row("The same at sensors left out, a third at a time", _change({"pressure": pooled}))


def faults(_):
    for label, name in (("Net3", "wntr:Net3"), ("C-Town", public.C_TOWN)):
        for fault in ("closed", "leak") if name != public.C_TOWN or name.exists() else ():
            found = [planted_faults.rank_of_planted(name, fault, seed) for seed in range(10)]
            named = [trial.named for trial in found if trial.rank <= 5]
            area = f"; such a candidate names {np.median(named):.0f} nodes (median)" * (
                fault == "leak"
            )
            yield Row(
                f"{label}, {'closed pipe' if fault == 'closed' else fault} in the top five",
                f"{len(named)} of 10{area}",
                "8 of 10",
            )


def level_controls(_):
    for name in ("wntr:Net3", public.C_TOWN, "epyt:Richmond_skeleton"):
        if name != public.C_TOWN or name.exists():
            reached = sum(misfit_in_sigmas(name, seed) < AT_THE_NOISE for seed in range(100, 120))
            what = f"{Path(name).stem}, pressures and levels observed: draws that reach the noise"
            yield Row(what, f"{reached} of 20", "18")


def cardoso(_):
    published = {("rh1", 2): (9.40, 4.88), ("rh1", 3): (4.52, 4.68), ("rh1", 4): (8.48, 3.96)}
    published |= {("rh1", 5): (None, None), ("rh2", 4): (17.48, 31.70)}
    for (name, node), errors in published.items():
        for speed, theirs in zip(surges.CLOSURES, errors, strict=True):
            exact = surges.cardoso_fit(name, node, speed)[1]
            table, noisy = surges.cardoso_fit(name, node, speed, noise=0.05)
            held = (
                (table.lower95 <= surges.TRUE_ROUGHNESS) & (table.upper95 >= surges.TRUE_ROUGHNESS)
            ).sum()
            width = 50 * np.median(table.upper95 - table.lower95) / surges.TRUE_ROUGHNESS
            found = (
                f"{exact:.1g} %; with 5 cm of noise {noisy:.0f} %, intervals ± {width:.0f} % "
                f"(median), {held} of {len(table)} hold the truth"
            )
            if theirs and name == "rh1":
                keys = {"method": "genetic", "genetic": {"preset": "cardoso"}}
                wide, narrow = (
                    surges.cardoso_fit(name, node, speed, bounds=bounds, **keys)[1]
                    for bounds in ((0.001, 1), (0.01, 0.1))
                )
                found += f"; Cardoso's preset {wide:.0f} %, or {narrow:.0f} % within 0.01 to 0.1 mm"
            yield Row(
                f"{name.upper()}, node {node}, {speed}: roughness error",
                found,
                f"0.1 %; published {theirs} %" if theirs else "0.1 %",
            )


def tnet3(_):
    for event in surges.TNET3_EVENTS if public.TNET3.exists() else ():
        fixed, following = (
            surges.distance_from_hammer(event, demands=demands)
            for demands in ("model", "pressure-dependent")
        )
        found = f"{fixed:.2f} m; with pressure-dependent demands {following:.2f} m"
        yield Row(f"TNET3, {event} event, from HAMMER", found, "TSNet's 4.19 m" * (event == "pump"))


UNTIMED = [intervals, c_town, l_town, faults, level_controls, cardoso, tnet3]
