import numpy as np
import pytest

import calibra
from tests.support import NETWORK_L, PUBLISHED_HEADS, network_l_study


@pytest.mark.parametrize(
    ("objective", "formula"),
    [
        ("chi-square", lambda miss, observed: np.sum((miss / 0.01) ** 2)),
        ("relative", lambda miss, observed: np.sum((miss / observed) ** 2)),
        ("normalised", lambda miss, observed: np.sum(miss**2) / np.sum(observed) ** 2),
    ],
)
def test_objectives_are_the_published_sums(objective, formula):
    result = calibra.calibrate(network_l_study(PUBLISHED_HEADS, objective=objective))
    expected = formula(result.residuals.residual, result.residuals.observed)
    assert result.summary["objective"]["value"] == pytest.approx(expected, rel=0.01)


def with_an_outlier(**sensor):
    heads = {"quantity": "head", "sigma": 0.01, "values": PUBLISHED_HEADS | {"8": 84.0}}
    return {
        "network": NETWORK_L,
        "scenarios": {"s": {"observations": [heads | {"sensors": {"8": sensor}}]}},
        "parameters": [{"kind": "roughness", "group_by": "all", "prior": "none"}],
    }


@pytest.mark.parametrize("loss", ["huber", "soft-l1", "cauchy"])
def test_a_robust_loss_withstands_an_outlier(loss):
    plain, robust = (
        calibra.calibrate(with_an_outlier(), overrides={"calibrate.loss": kind}).parameters.value[0]
        for kind in ("linear", loss)
    )
    assert abs(robust - 1) < 0.001 < 0.005 < abs(plain - 1)


def test_a_sensor_with_no_weight_does_not_pull():
    assert calibra.calibrate(with_an_outlier(weight=0)).parameters.value[0] == pytest.approx(
        1, 1e-3
    )
