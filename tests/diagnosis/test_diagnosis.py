import numpy as np
import pandas as pd
import pytest

import calibra
from benchmarks.planted_faults import rank_of_planted
from benchmarks.synthetic import Task
from tests.support import inp, written


@pytest.mark.parametrize("fault", ["closed", "leak"])
def test_a_planted_fault_is_among_the_top_five_in_eight_trials_of_ten(fault):
    assert sum(rank_of_planted("wntr:Net3", fault, seed).rank <= 5 for seed in range(10)) >= 8


def test_a_pipe_that_is_open_in_the_field_is_found(tmp_path):
    field = calibra.simulate(written(tmp_path, "field.inp", inp())).nodes.set_index("node")
    heads = {"quantity": "head", "sigma": 0.02, "values": field["head"][list("BCDE")].to_dict()}
    model = written(tmp_path, "model.inp", inp(STATUS="P5 Closed"))
    result = calibra.validate({"network": model, "scenarios": {"s": {"observations": [heads]}}})
    assert result.candidates.iloc[0][["fault", "element"]].tolist() == ["open", "P5"]


FAULTS = {
    "offset": lambda psi, hours: psi + 3,
    "drift": lambda psi, hours: psi + 4 * hours / 24,
    "stuck": lambda psi, hours: np.where(hours < 12, psi, psi[12]),
    None: lambda psi, hours: psi,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_sensor_is_named_with_its_fault(fault, tmp_path):
    random = np.random.default_rng(0)
    task = Task.draw("wntr:Net2", random)
    source = task.logged(tmp_path, task.supplied[2::4], random)
    table = pd.read_csv(tmp_path / "pressures.csv")
    sensor = table.columns[4]
    table[sensor] = FAULTS[fault](table[sensor].to_numpy(), task.times / 3600)
    table.to_csv(tmp_path / "pressures.csv", index=False)
    result = calibra.calibrate(source)
    if fault is None:
        assert not result.suspects.significant.any()
        assert not result.candidates.significant.any()
    else:
        assert result.suspects.iloc[0][["sensor", "fault"]].tolist() == [sensor, fault]
        assert any(f"at {sensor} " in warning for warning in result.warnings)
