"""Daily runs on the demo district, against synthetic readings that grow day by day."""

import json

import numpy as np
import pandas as pd
import pytest

import calibra
from calibra.errors import InputError
from calibra.hydraulics.scenario import Boundary, Scenario
from calibra.hydraulics.simulator import Simulator
from tests.support import NETWORKS, inp, written
from tests.tasks import district
from tests.tasks.synthetic import DAY, HOUR, load

MODEL = NETWORKS / "district.inp"
LEAK_DAY, CORRUPT_DAY, DEAD_DAY = 15, 20, 25


def study(folder):
    sources = [
        {"file": str(folder / f"{quantity}s.csv"), "quantity": quantity, "sigma": sigma}
        for quantity, sigma in district.SIGMA.items()
    ]
    return {
        "network": MODEL,
        "scenarios": {
            "recent": {"window": "24h", "validate_after": "18h", "observations": sources}
        },
        "parameters": [{"kind": kind, "group_by": "tag"} for kind in ("roughness", "demand")]
        + [{"kind": "valve_setting"}],
        "calibrate": {"criteria": "walski-good", "diagnose": False},
    }


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """The folder, each day's summary (None if it failed), and some days' evaluations from cold."""
    folder, network = tmp_path_factory.mktemp("month"), load(MODEL)
    node, truth = network.node("J200"), district.truth(network)
    hours = np.arange(0.0, 30 * DAY + 1, HOUR)
    drawn = np.array([network.demands(truth, hour)[node] for hour in hours])
    leak = Boundary("demand", node, hours, drawn + 2.0 * (hours >= (LEAK_DAY - 1) * DAY))
    run = Simulator(network).tighten(Scenario(0, 30 * DAY, boundaries=(leak,)), truth)
    district.write_readings(run, folder, hours, np.random.default_rng(0))
    tables = {name: pd.read_csv(folder / f"{name}s.csv") for name in district.SIGMA}
    tables["pressure"].iloc[(DEAD_DAY - 1) * 24 :, 3] = np.nan
    summaries, cold = {}, {}
    for day in range(1, 31):
        for name, table in tables.items():
            table[: 24 * day + 1].to_csv(folder / f"{name}s.csv", index=False)
        if day == CORRUPT_DAY:
            written(folder, "flows.csv", b"\0\xff" * 300)
        try:
            summaries[day] = calibra.recalibrate(
                study(folder), folder / "out", report=day == 30
            ).summary
        except InputError:
            summaries[day] = None
        assert load(folder / "out/latest/calibrated.inp").link_ids == network.link_ids
        if day % 3 == 0:
            cold[day] = calibra.calibrate(study(folder)).summary["evaluations"]
    return folder, summaries, cold


@pytest.mark.long
def test_a_month_with_a_leak_a_corrupt_file_and_a_dead_sensor(month):
    folder, summaries, cold = month
    flagged = [day for day, facts in summaries.items() if facts and facts["drifted"]]
    assert sum(day < LEAK_DAY for day in flagged) <= 1
    assert {LEAK_DAY, LEAK_DAY + 1} & set(flagged)
    assert [day for day, facts in summaries.items() if facts is None] == [CORRUPT_DAY]
    stale = [
        d
        for d, facts in summaries.items()
        if facts and any("Stale sensors" in w for w in facts["warnings"])
    ]
    assert stale == list(range(DEAD_DAY, 31))

    runs = pd.read_csv(folder / "out/runs.csv")
    assert runs.run[runs.status == "failed"].tolist() == [CORRUPT_DAY]
    assert (folder / "out/latest").resolve().name == runs.folder[runs.accepted].iloc[-1]
    for facts in filter(None, summaries.values()):
        new, current = facts["held_back_error"].values()
        assert facts["accepted"] == (facts["criteria"]["met"] and new <= current)
    assert sum(summaries[day]["evaluations"] for day in cold) < 0.7 * sum(cold.values())
    assert (folder / "out/figure-trend.png").exists()
    assert len(pd.read_csv(folder / "out/parameter_history.csv")) == 29 * 6

    assert calibra.recalibrate(study(folder), folder / "out").summary["unchanged"]
    latest = (folder / "out/latest").resolve()
    strict = {"calibrate.criteria": [{"quantity": "pressure", "within": 0.01}]}
    assert not calibra.recalibrate(
        study(folder), folder / "out", overrides=strict, report=False
    ).summary["accepted"]
    assert (folder / "out/latest").resolve() == latest
    assert len(list((folder / "out/runs").iterdir())) == 31


WEEKLY = inp(
    TANKS="T 55 5 0 12 25 0",
    PIPES_="P8 D T 300 150 110",
    PATTERNS="\n".join(f"1 {0.5 + step * 7 % 11 / 10}" for step in range(28)),
    CONTROLS="LINK P1 CLOSED AT CLOCKTIME 10 PM\nLINK P1 OPEN AT CLOCKTIME 3 AM",
    OPTIONS_="Demand Multiplier 0.4",
    TIMES="Pattern Timestep 6:00\nStart Clocktime 6 AM\nDuration 480:00",
)


@pytest.mark.parametrize(
    ("first", "keys"),
    [
        ("2025-03-03 06:00", {}),
        ("2025-03-05 06:00", {"start": "2024-03-06 06:00"}),
        ("2025-06-02 06:00", {"start": "2025-01-06 06:00", "timezone": "Europe/London"}),
    ],
)
@pytest.mark.parametrize("hours", [234, 360])
def test_a_window_lines_up_patterns_controls_and_levels(first, keys, hours, cli, tmp_path):
    nodes = calibra.simulate(written(tmp_path, "m.inp", WEEKLY)).nodes
    heads = nodes.pivot(index="time", columns="node", values="head")[["E", "T"]][: hours + 1]
    heads.index = pd.Timestamp(first) + pd.to_timedelta(heads.index, "s")
    heads.to_csv(tmp_path / "heads.csv")
    scenario = {"window": "24h", "observations": {"file": "heads.csv", "quantity": "head"}} | keys
    study = written(
        tmp_path, "s.yaml", json.dumps({"network": "m.inp", "scenarios": {"s": scenario}})
    )
    summary = json.loads(cli("validate", study, "--json", "--no-report").stdout)
    fit = summary["fit"]["calibration"]["head"]
    assert fit["count"] == 50
    assert fit["max"] < 1e-3
    assert any("data are stale" in warning for warning in summary["warnings"])
