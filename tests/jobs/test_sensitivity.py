import io

import numpy as np
import pytest

import calibra
from tests.support import NETWORK_L


def test_network_l_gives_pizzos_ranking():
    result = calibra.sensitivity(
        {
            "network": NETWORK_L,
            "parameters": [{"kind": "roughness", "mode": "value"}],
            "sensitivity": {"method": "finite-difference", "step": 10},
        }
    )
    top = result.parameter_ranking.head(6)
    assert top.group.tolist() == result.summary["selected"] == ["5", "3", "4", "9", "13", "17"]
    expected = [22.5, 41.1, 54.5, 65.8, 75.1, 82.1]
    assert (100 * top.cumulative_share).tolist() == pytest.approx(expected, abs=0.1)


def test_a_derivative_is_per_unit_of_the_parameter_as_configured():
    by_value, by_factor = (
        calibra.sensitivity(
            {
                "network": NETWORK_L,
                "parameters": [{"kind": "roughness", "select": [8], "mode": mode}],
            }
        ).sensitivity.derivative.to_numpy()
        for mode in ("value", "factor")
    )
    assert by_factor == pytest.approx(90 * by_value)


def test_a_large_matrix_goes_to_an_archive():
    result = calibra.sensitivity("wntr:ky4")
    with np.load(io.BytesIO(result.files["sensitivity.npz"])) as archive:
        assert archive["derivative"].shape == (len(archive["element"]), len(archive["group"]))
    assert result.site_ranking.cumulative_share.iloc[-1] == pytest.approx(1)
