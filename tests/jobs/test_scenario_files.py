"""EPANET alone, on `scenario-NAME.inp`, gives what `residuals.csv` says."""

import pandas as pd
import pytest

import calibra
from tests.support import epanet_alone, inp, logged, written

MODEL = inp(
    TANKS="T 55 5 0 12 25 0",
    PIPES_="P8 D T 300 150 110",
    PATTERNS="1 0.4 0.7 1.3 1.0 0.6",
    CONTROLS="LINK P1 CLOSED AT CLOCKTIME 10 PM\nLINK P1 OPEN AT CLOCKTIME 3 AM\n"
    "LINK P4 CLOSED AT TIME 40",
    OPTIONS_="Demand Multiplier 0.4\nAccuracy 0.00001",
    TIMES="Pattern Timestep 3:00\nStart Clocktime 6 AM\nDuration 72:00",
)
READINGS = {"quantity": "pressure", "values": {"B": 48, "E": 45}}
HYDRANT = {"type": "steady", "time": "17:00", "extra_demand": {"E": 6}, "observations": READINGS}
SPRING = {"start": "2025-03-29 06:00", "timezone": "Europe/London"}


@pytest.mark.parametrize(
    "scenario",
    [
        HYDRANT,
        HYDRANT | {"lead_in": True, "status": {"P6": "closed"}},
        {"duration": "24h", "extra_demand": {"C": 2}},
        SPRING,
        SPRING | {"window": "24h"},
    ],
    ids=["steady", "lead-in", "drawn-on", "daylight-saving", "window"],
)
def test_the_file_gives_back_the_fitted_curves(scenario, tmp_path):
    model = written(tmp_path, "m.inp", MODEL)
    table = logged(calibra.simulate(model), "pressure", "BET")
    if "start" in scenario:
        start = pd.Timestamp(scenario["start"], tz=scenario["timezone"])
        table.index = (start + pd.to_timedelta(table.index, "s")).tz_localize(None)
    table.to_csv(tmp_path / "p.csv")
    readings = {"observations": {"file": str(tmp_path / "p.csv"), "quantity": "pressure"}}
    result = calibra.calibrate(
        {
            "network": model,
            "scenarios": {"s": readings | scenario},
            "parameters": [{"kind": "roughness", "group_by": "all", "initial": 0.9}],
            "calibrate": {"max_evaluations": 1, "diagnose": False},
        }
    )
    alone, rows = epanet_alone(result.files["scenario-s.inp"]), result.residuals
    begin = rows.time.min()
    found = [alone.loc[t - begin, node] for t, node in zip(rows.time, rows.element, strict=True)]
    assert found == pytest.approx(rows.simulated.tolist(), abs=0.01)
