import numpy as np
import pandas as pd
import pytest

import calibra
from calibra.errors import InputError
from calibra.network.geometry import coordinates
from tests.support import NETWORKS, written

DISTRICT = NETWORKS / "district.inp"


def test_allocation_is_to_the_nearest_junction_and_conserves_volume(tmp_path):
    random = np.random.default_rng(0)
    bills = pd.DataFrame(random.uniform(0, 1800, (500, 3)), columns=["x", "y", "volume"])
    bills.loc[0, "x"] = 9000
    bills.to_csv(tmp_path / "bills.csv", index=False)
    result = calibra.demands(DISTRICT, billing=tmp_path / "bills.csv", days=30)
    network = result.network
    places = coordinates(network.text, network.node_ids)[network.junctions]
    nearest = np.linalg.norm(bills[["x", "y"]].to_numpy()[:, None] - places, axis=2).argmin(axis=1)
    assert result.customers.node.tolist() == [network.node_ids[i] for i in nearest]
    assert result.customers.flag.tolist() == ["far away"] + [""] * 499
    day = calibra.simulate(written(tmp_path, "new.inp", result.files["demands.inp"])).nodes
    drawn = day[(day.time < 86400) & day.node.str.startswith("J")].demand.sum() * 3.6
    assert 30 * drawn == pytest.approx(bills.volume.sum(), rel=1e-6)


READINGS = {
    "side by side": "Meter;Node;Previous;Current;From;To\n"
    "a;J1;100;130;2024-01-01;2024-01-31\nb;J2;9990;50;2024-01-01;2024-03-01\n"
    "c;J3;500;480;2024-01-01;2024-01-31\n",
    "a row each": "customer,node,date,reading\n"
    "a,J1,2024-01-31,130\na,J1,2024-01-01,100\nb,J2,2024-01-01,9990\nb,J2,2024-02-01,20\n"
    "b,J2,2024-03-01,50\nc,J3,2024-01-01,500\nc,J3,2024-01-31,480\n",
}


@pytest.mark.parametrize("form", READINGS)
def test_meter_readings_with_a_rollover(form, tmp_path):
    result = calibra.demands(DISTRICT, billing=written(tmp_path, "meters.csv", READINGS[form]))
    assert result.customers.flag.tolist() == ["", "rollover", "runs backwards"]
    assert result.customers.flow[:2].tolist() == pytest.approx([1 / 86.4] * 2)
    (ledger,) = result.summary["data"]
    assert ledger["read"] == ledger["used"] + ledger["left_out"]["runs backwards"]


def test_a_period_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*--days"):
        calibra.demands(DISTRICT, billing=written(tmp_path, "b.csv", "node,volume\nJ1,5\n"))


def test_weekly_habits_are_recovered_across_gaps(tmp_path):
    times = pd.date_range("2024-01-03 05:00", periods=8 * 168 * 4, freq="15min")
    weekdays = np.array([1, 1, 1, 1, 1.1, 0.8, 1.1])
    curve = 1 + 0.5 * np.sin(np.arange(24) * np.pi / 12)
    exact = 40 * weekdays[times.day_of_week] * curve[times.hour]
    noisy = exact * np.random.default_rng(0).normal(1, 0.04, len(times))
    pd.DataFrame({"time": times, "in": noisy}).drop(range(400, 520)).to_csv(
        tmp_path / "in.csv", index=False
    )
    result = calibra.demands(DISTRICT, inflow=tmp_path / "in.csv")
    hours, filled = result.hours[:24], result.inflow.filled.to_numpy()
    assert result.weekdays.factor.tolist() == pytest.approx(weekdays, abs=0.01)
    assert ((hours.upper95 - hours.lower95) / curve).mean() == pytest.approx(
        2 * 1.96 * 0.02, rel=0.1
    )
    assert result.inflow.flow[filled].tolist() == pytest.approx(exact[::4][filled], rel=0.03)
    network = result.network
    asked = [network.demands(network.properties, hour * 3600).sum() for hour in range(168)]
    expected = (
        np.outer(weekdays, curve).ravel() * calibra.simulate(DISTRICT).network.mean_demands.sum()
    )
    assert asked == pytest.approx(expected, rel=0.025)
