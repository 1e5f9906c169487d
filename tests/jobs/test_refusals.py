"""What the other jobs refuse, and that they then leave the user's files as they were."""

import json

import pytest

import calibra
from calibra.errors import InputError
from tests.support import inp, network_l_study, written

BILLS = "node,volume,days\nB,30,30\n"
TWO_SERIES = "time,north,south\n0,1,2\n1,1,3\n"
A_DAY = "time,flow\n" + "".join(f"{hour},{{0}}\n" for hour in range(24))


@pytest.mark.parametrize(
    ("role", "data", "keys", "message"),
    [
        ("billing", "customer,volume\nc1,30\n", {}, "data.csv: expected x and y"),
        ("billing", "node,volume,days\nB,3,3\nZ,3,3\n", {}, "line 3: unknown junction 'Z'"),
        ("billing", "x,y,volume,days\n1,1,30,30\n", {}, "has no coordinates"),
        ("billing", "node,volume,days\nB,-1,30\n", {}, "no customer has both"),
        ("billing", BILLS, {"unit": "buckets"}, "unknown unit of volume 'buckets'"),
        ("billing", BILLS.replace("volume", "volume (m3)"), {"unit": "gal"}, "--unit says gal"),
        ("inflow", TWO_SERIES, {}, "data.csv: it holds north, south. Choose one"),
        ("inflow", TWO_SERIES, {"column": "nort"}, "Did you mean 'north'"),
        ("inflow", TWO_SERIES, {"column": "north"}, "no day has a reading between 2:00"),
        ("inflow", A_DAY.format(0), {}, "the mean inflow is not above 0"),
    ],
)
def test_demands_names_the_cause(role, data, keys, message, tmp_path):
    model, table = written(tmp_path, "model.inp", inp()), written(tmp_path, "data.csv", data)
    with pytest.raises(InputError, match=message):
        calibra.demands(model, **{role: table}, **keys)


@pytest.mark.parametrize(
    ("job", "sections", "message"),
    [
        (calibra.check, {"JUNCTIONS_": "B 1 1"}, "model.inp: line 7: the id 'B' is used twice"),
        (calibra.check, {"PIPES_": "P8 A"}, "model.inp: line .*'P8' needs two nodes"),
        (calibra.repair, {}, "model.inp: it has no .COORDINATES."),
        (calibra.simulate, {"TIMES": "Duration 1:00:00:00"}, "model.inp: line .* is not a time"),
        (calibra.simulate, {"RULES": "RULE"}, "model.inp: line .* needs a value"),
        (calibra.simulate, {"JUNCTIONS_": "F" * 300 + " 1"}, "model.inp: line 7: too long"),
    ],
)
def test_a_broken_model_is_named_with_its_line(job, sections, message, tmp_path):
    with pytest.raises(InputError, match=message):
        job(written(tmp_path, "model.inp", inp(**sections)))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters.3.prior": 1}, "'3' is not a position in a list of 1"),
        ({"network.name": "x"}, "'network' holds a value, not keys"),
        ({"network": "wntr:Net4"}, "unknown wntr network 'Net4'"),
        ({"sample_plan": {"costs": {"pressure": 2}, "budget": 1}}, "cheapest sensor costs 2"),
        ({"sample_plan": {"method": "entropy", "allowed": {"flow": "all"}}}, "pressure loggers"),
    ],
)
def test_a_plan_that_cannot_be_made(overrides, message):
    with pytest.raises(InputError, match=message):
        calibra.sample_plan(network_l_study(), overrides=overrides)


@pytest.mark.parametrize(
    ("record", "message"),
    [("{", "missing or damaged"), (json.dumps({"format": 2}), "format 2; upgrade calibra")],
)
def test_a_history_that_cannot_be_read_is_not_added_to(record, message, tmp_path):
    (run := tmp_path / "runs" / "0001-20250101T000000Z").mkdir(parents=True)
    (run / "run.json").write_text(record)
    with pytest.raises(InputError, match=f"run.json.*{message}"):
        calibra.recalibrate(network_l_study(), tmp_path, report=False)
    assert list(run.parent.iterdir()) == [run]
    assert (run / "run.json").read_text() == record


def test_a_latest_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "latest").write_text("my notes")
    with pytest.raises(InputError, match="latest is not calibra's"):
        calibra.recalibrate(network_l_study(), tmp_path, report=False)
    assert (tmp_path / "latest").read_text() == "my notes"


@pytest.mark.parametrize(
    ("heights", "message"),
    [("logger,height\n", "line 1: expected"), ("sensor,quantity,height\n3,head,x\n", "line 2")],
)
def test_heights_that_were_spoilt_are_not_applied(heights, message, tmp_path):
    calibra.calibrate(network_l_study()).save(tmp_path, report=False)
    written(tmp_path, "heights.csv", heights)
    with pytest.raises(InputError, match=f"heights.csv, {message}"):
        calibra.validate(network_l_study(), tmp_path / "calibrated.inp")


def test_each_reading_of_an_inflow_is_counted_once(tmp_path):
    rows = [f"{hour},5,{'Bad' if hour == 30 else 'Good'}\n" for hour in range(48)]
    table = written(tmp_path, "data.csv", "time,flow,quality\n" + "".join(rows))
    (counts,) = calibra.demands(written(tmp_path, "model.inp", inp()), inflow=table).summary["data"]
    assert (counts["read"], counts["used"], counts["left_out"]) == (48, 47, {"flagged as bad": 1})
