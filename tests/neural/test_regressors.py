import numpy as np
import pandas as pd
import pytest

import calibra
from calibra.errors import InputError
from calibra.neural.amga import Amga, merge, split
from calibra.neural.dan2 import Dan2, angles
from calibra.neural.regressor import Regressor

RANDOM = np.random.default_rng(0)
INPUTS = RANDOM.uniform(-2, 2, (900, 2))


def in_three(targets):
    return zip(np.split(INPUTS, [600, 750]), np.split(targets, [600, 750]), strict=True)


def test_amga_learns_a_surface_that_a_plane_cannot():
    training, validation, (inputs, targets) = in_three(np.sin(INPUTS[:, :1]) * INPUTS[:, 1:])
    model = Regressor.fit("amga", training, validation, seed=0)
    assert np.std(model.predict(inputs) - targets) < 0.05 * targets.std()
    again = Regressor.from_arrays("amga", model.to_arrays())
    assert np.array_equal(again.predict(inputs), model.predict(inputs))


def test_a_split_keeps_the_prediction_and_a_merge_undoes_it():
    network = Amga(RANDOM.normal(size=(3, 4)), RANDOM.normal(size=(5, 2)))
    larger, ages = split(network, np.full(4, 8.0), 1)
    assert ages.tolist() == [8, 4, 8, 8, 4]
    assert larger.predict(INPUTS) == pytest.approx(network.predict(INPUTS))
    smaller, ages = merge(larger, np.array([1, 1, 1, 1, 1000.0]), INPUTS)
    assert len(ages) == 4
    assert smaller.predict(INPUTS) == pytest.approx(network.predict(INPUTS))


def test_dan2_finds_the_frequency_of_its_own_form():
    targets = (INPUTS @ [1, -2] + np.cos(7.3 * angles(INPUTS)))[:, None]
    training, validation, (inputs, expected) = in_three(targets)
    model = Dan2.fit(training, validation, RANDOM)
    assert model.layers[0, 0, 0] == pytest.approx(7.3, abs=0.1)
    assert np.std(model.predict(inputs) - expected) < 0.15


def demand_file(folder, hours):
    hour = np.arange(hours)
    shape = 50 + 20 * np.sin(hour * np.pi / 12) + 8 * (hour // 24 % 7 > 4) + 6 * np.sin(hour / 40)
    values = shape + np.random.default_rng(0).normal(0, 0.5, hours)
    dates = pd.date_range("2024-01-01", periods=hours, freq="h")
    pd.DataFrame({"date": dates, "inflow": values}).to_csv(folder / "inflow.csv", index=False)
    return folder / "inflow.csv", values


def test_forecasts_beat_the_naive_ones_on_later_hours(tmp_path):
    path, values = demand_file(tmp_path, 6 * 168)
    result = calibra.forecast(path)
    scores, count = result.summary["scores"], (result.forecast.split == "test").sum()
    assert scores["last_hour"]["mae"] == pytest.approx(np.abs(np.diff(values))[-count:].mean())
    assert scores["last_week"]["mae"] == pytest.approx(
        np.abs(values[168:] - values[:-168])[-count:].mean()
    )
    assert (
        max(scores[name]["rmse"] for name in ("amga", "dan2")) < 0.5 * scores["last_hour"]["rmse"]
    )
    assert result.forecast.date.iloc[-1] == "2024-02-12 00:00"


def test_too_short_a_series_is_refused(tmp_path):
    with pytest.raises(InputError, match="two weeks"):
        calibra.forecast(demand_file(tmp_path, 190)[0])
