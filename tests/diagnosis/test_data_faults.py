"""Each fault of the data is named, kept out of the fit, and mended by the YAML that is offered."""

import numpy as np
import pytest
import yaml

import calibra
from calibra.diagnosis.clocks import clock_lead
from tests.support import LOOPS, inp, logged, written

DAYS = {
    "PATTERNS": "1 " + " ".join(f"{1 + 0.5 * np.sin(hour * np.pi / 12):.2f}" for hour in range(24)),
    "TIMES": "Duration 48",
}
MODEL = LOOPS["PIPES"].replace("500 200 120", "500 200 140")
FAULTS = {
    "dead": lambda p: p.assign(C=p.C.where(p.index < 20 * 3600, 0.2)),
    "stuck": lambda p: p.assign(C=p.C.where(p.index < 30 * 3600, p.C.iloc[30])),
    "clock": lambda p: p.assign(C=np.roll(p.C, -7)),
    "unit": lambda p: p.assign(C=p.C * 1.4223),
    "swapped": lambda p: p.rename(columns={"C": "D", "D": "C"}),
    "reversed": lambda p: p,
}


def study(folder, fault):
    truth = calibra.simulate(written(folder, "field.inp", inp(**DAYS)))
    random = np.random.default_rng(0)
    pressures, flows = (
        table + random.normal(0, 0.03, table.shape)
        for table in (logged(truth, "pressure", "ABCDE"), logged(truth, "flow", ["P2"]))
    )
    FAULTS[fault](pressures).to_csv(folder / "pressure.csv")
    (-flows if fault == "reversed" else flows).to_csv(folder / "flow.csv")
    sources = [{"file": str(folder / f"{q}.csv"), "quantity": q} for q in ("pressure", "flow")]
    return {
        "network": written(folder, "model.inp", inp(PIPES=MODEL, **DAYS)),
        "scenarios": {"s": {"observations": sources}},
        "parameters": [{"kind": "roughness", "select": ["P1"], "mode": "value"}],
    }


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_data(fault, tmp_path):
    source = study(tmp_path, fault)
    sensors = {"swapped": {"C", "D"}, "reversed": {"P2"}}.get(fault, {"C"})
    assert set(calibra.check(source).findings.query("check == @fault").element) == sensors

    result = calibra.calibrate(source)
    named = result.suspects.query("significant")
    assert (set(named.sensor), set(named.fault)) == (sensors, {fault})
    assert not result.candidates.significant.any()
    assert result.parameters.value.item() == pytest.approx(120, abs=1)
    assert set(result.residuals.query("use == 'set-aside'").sensor) == sensors

    keys = source["scenarios"]["s"]["observations"][fault == "reversed"]
    for name, value in (pair for mend in named.mend for pair in yaml.safe_load(mend).items()):
        keys[name] = keys.get(name, {}) | value if isinstance(value, dict) else value
    mended = calibra.calibrate(source)
    assert not mended.suspects.significant.any()
    assert mended.residuals.residual.abs().max() < 0.15


def test_nothing_is_set_aside_on_request(tmp_path):
    result = calibra.calibrate(study(tmp_path, "clock"), overrides={"calibrate.set_aside": False})
    assert set(result.residuals.use) == {"calibration"}
    assert result.suspects[["fault", "set_aside"]].values.tolist() == [["clock", 0]]
    assert result.parameters.determined.tolist() != ["yes"]


@pytest.mark.parametrize("is_real", [False, True])
def test_a_bad_day_of_a_logger_that_drives_a_boundary(is_real, tmp_path):
    days = DAYS | {"TIMES": "Duration 95"}
    truth = calibra.simulate(written(tmp_path, "field.inp", inp(**days)))
    head, pressures = logged(truth, "head", "R"), logged(truth, "pressure", "ABCDE")
    for table in (head, pressures) if is_real else (head,):
        table.iloc[30:50] -= 4
    head.to_csv(tmp_path / "head.csv")
    pressures.to_csv(tmp_path / "pressure.csv")
    readings, boundary = (
        {"file": str(tmp_path / f"{q}.csv"), "quantity": q} for q in ("pressure", "head")
    )
    result = calibra.calibrate(
        {
            "network": written(tmp_path, "model.inp", inp(PIPES=MODEL, **days)),
            "scenarios": {"s": {"observations": readings, "boundaries": boundary}},
            "parameters": [{"kind": "roughness", "select": ["P1"], "mode": "value"}],
        }
    )
    named = result.suspects.query("significant")[["sensor", "fault", "set_aside"]]
    assert named.values.tolist() == ([] if is_real else [["R", "astray", 100]])
    assert result.parameters.value.item() == pytest.approx(120, abs=0.1)


def test_an_event_late_in_the_record_is_not_taken_for_a_clock():
    time = np.arange(7 * 96) * 900.0
    model = np.sin(2 * np.pi * time / 86400)
    field = model + np.random.default_rng(0).normal(0, 0.05, len(time)) - 3 * (time > 5.5 * 86400)
    assert clock_lead(time, field, model)[1] > 0.9
    assert clock_lead(time, np.roll(model, 13), model)[0] == 13 * 900
