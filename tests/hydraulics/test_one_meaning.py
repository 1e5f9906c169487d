"""The run, the derivative and the written file agree, on generated models.

Truths come from texts with the true values written in by this file, and are solved by EPANET.
"""

import numpy as np
import pytest

import calibra
from tests.support import epanet_alone, inp, logged, written

QUICK = {"calibrate.diagnose": False}
KINDS = ("pump_speed", "valve_setting", "roughness", "demand", "reservoir_head")
BOUNDARIES = (None, "status", "level", "head", "pressure", "flow", "demand", "setting", "balance")
SITES, HOURS = ["A", "C", "E", "F"], 12


def pump_logic(random, speed):
    """The ways in which a model may run a pump, each with every speed times `speed`."""
    on, off = "IF NODE T BELOW 2.6", "IF NODE T ABOVE 3.4"
    rules = (
        "RULE 1\nIF TANK T LEVEL BELOW 2.6\nTHEN PUMP PU {}\n"
        "RULE 2\nIF TANK T LEVEL ABOVE 3.4\nTHEN PUMP PU STATUS IS CLOSED\n"
    )
    started = "STATUS IS OPEN" if speed == 1 else f"SETTING IS {speed}"
    opened = "OPEN" if speed == 1 else speed
    return [
        (f"SPEED {0.95 * speed}", {}),
        ("PATTERN speeds", {}),
        (f"SPEED {speed}", {"CONTROLS": f"LINK PU {opened} {on}\nLINK PU CLOSED {off}"}),
        ("", {"STATUS": "PU Closed" if speed == 1 else "PU 0", "RULES": rules.format(started)}),
        (
            f"SPEED {0.9 * speed}",
            {"CONTROLS": f"LINK PU {1.05 * speed} AT TIME 3\nLINK PU CLOSED AT CLOCKTIME 2 PM"},
        ),
    ][random.integers(5)]


def model(seed, pump_speed=1.0, valve_setting=1.0, roughness=1.0, demand=1.0, reservoir_head=1.0):
    random = np.random.default_rng(seed)
    keywords, logic = pump_logic(random, pump_speed)
    low, high = 30 * valve_setting, 34 * valve_setting
    modulated = [
        {},
        {"CONTROLS": f"LINK V {high} AT TIME 4"},
        {
            "RULES": f"RULE 9\nIF SYSTEM TIME >= 5\nAND VALVE V SETTING = {low}\n"
            f"THEN VALVE V SETTING IS {high}"
        },
    ][random.integers(3)]
    sections = {
        "JUNCTIONS": "\n".join(
            f"{name} {random.uniform(5, 15):.1f} {demand * round(random.uniform(1, 4), 1)} day"
            for name in "ABCDEFG"
        ),
        "RESERVOIRS": f"R {20 * reservoir_head}",
        "TANKS": "T 55 3 0 8 14 0",
        "PIPES": "\n".join(
            f"P{a}{b} {a} {b} {random.integers(200, 600)} 150 "
            f"{roughness * random.integers(90, 130)}"
            for a, b in ("AB", "BC", "AC", "CT", "CD", "EF", "FG")
        ),
        "PUMPS": f"PU R A HEAD curve {keywords}",
        "VALVES": f"V D E 100 PRV {low} 0",
        "CURVES": "curve 28 46",
        "PATTERNS": "day 0.5 0.8 1.4 1.1 1.3\n"
        f"speeds {0.9 * pump_speed} {pump_speed} {0.95 * pump_speed}",
        "TIMES": f"Duration {HOURS}\nStart ClockTime {random.choice([0, 6])}:00\n"
        f"Pattern Start {random.choice([0, 2])}:00",
        "OPTIONS": "Units LPS\nAccuracy 0.00001\nRequired Pressure 45\n"
        f"Demand Model {random.choice(['DDA', 'PDA'])}",
    }
    for part in (logic, modulated):
        sections |= {name: f"{sections.get(name, '')}\n{rows}" for name, rows in part.items()}
    return inp(sections)


def imposed(folder, boundary, truth):
    """The scenario's keys that impose something on it, as it was in the truth."""
    if boundary is None:
        return {}
    table = {
        "status": lambda: (logged(truth, "flow", ["PU"]) > 0).astype(int),
        "level": lambda: logged(truth, "pressure", "T"),
        "head": lambda: logged(truth, "head", "R"),
        "pressure": lambda: logged(truth, "pressure", "E"),
        "setting": lambda: logged(truth, "pressure", "E").rename(columns={"E": "V"}),
        "flow": lambda: logged(truth, "flow", ["PU"]),
        "demand": lambda: logged(truth, "demand", "BG"),
        "balance": lambda: logged(truth, "flow", ["V"]),
    }[boundary]()
    table.to_csv(folder / "imposed.csv")
    source = {"file": str(folder / "imposed.csv"), "quantity": boundary}
    if boundary == "balance":
        return {"balance": True, "observations": [source | {"quantity": "flow"}]}
    sources = [source]
    if boundary in ("status", "flow"):  # samples miss the moments of switching, so levels go too
        logged(truth, "pressure", "T").to_csv(folder / "levels.csv")
        sources.append({"file": str(folder / "levels.csv"), "quantity": "level"})
    return {"boundaries": sources}


def draw(seed, folder):
    kind, boundary = KINDS[seed % len(KINDS)], BOUNDARIES[seed % len(BOUNDARIES)]
    factor, engine = 1.04, ("wntr", "epyt")[seed // 3 % 2]
    field = written(folder, "field.inp", model(seed, **{kind: factor}))
    truth = calibra.simulate({"network": field, "engine": engine})
    logged(truth, "pressure", SITES).to_csv(folder / "pressures.csv")
    scenario = imposed(folder, boundary, truth)
    pressures = {"file": str(folder / "pressures.csv"), "quantity": "pressure"}
    scenario["observations"] = [pressures, *scenario.get("observations", ())]
    return {
        "network": written(folder, "model.inp", model(seed)),
        "engine": engine,
        "scenarios": {"day": scenario},
        "parameters": [{"kind": kind, "group_by": "all", "mode": "factor", "initial": factor}],
    }


@pytest.mark.parametrize("seed", range(45))
def test_truth_derivative_and_file_agree(seed, tmp_path):
    study = draw(seed, tmp_path)
    at_truth = calibra.calibrate(study, overrides=QUICK | {"calibrate.max_evaluations": 1})
    assert at_truth.residuals.residual.abs().max() < 0.02

    # Away from the truth, so that an imposed level pulls and a boundary differs from the model.
    study["parameters"][0]["initial"] = 1.0
    steps = {"sensitivity.step": 2e-3, "sensitivity.scheme": "central"}
    exact, differences = (
        calibra.sensitivity(study, overrides=how).sensitivity.derivative.to_numpy()
        for how in ({}, steps | {"sensitivity.method": "finite-difference"})
    )
    # A rule acts only at its own steps, and a reading may lie across a switch.
    assert np.median(np.abs(exact - differences)) <= 0.05 * np.abs(differences).mean() + 1e-3

    study["parameters"][0]["initial"] = 0.98
    result = calibra.calibrate(study, overrides=QUICK | {"calibrate.max_evaluations": 1})
    alone = epanet_alone(result.files["scenario-day.inp"], study["engine"])
    rows = result.residuals.query("quantity == 'pressure'")
    found = [alone.loc[time, node] for time, node in zip(rows.time, rows.element, strict=True)]
    assert found == pytest.approx(rows.simulated.tolist(), abs=0.02)
