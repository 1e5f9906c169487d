"""One suite, run over every method."""

import numpy as np
import pytest

import calibra
from calibra.errors import InputError
from tests.support import NETWORK_L, inp, network_l_study, written

SMALL = {"neural": {"samples": 100, "regressor": "dan2"}, "diagnose": False}
METHODS = {
    name: {"method": name} | SMALL for name in ("least-squares", "nelder-mead", "genetic", "hybrid")
} | {"multi-start": {"starts": 4}}


@pytest.mark.parametrize("name", METHODS)
def test_network_l_is_fitted_within_two_centimetres(name):
    result = calibra.calibrate(network_l_study(**METHODS[name]))
    table, history = result.parameters, result.history
    assert result.residuals.residual.abs().max() < 0.02
    assert (table.lower95 < [100, 90, 110, 120]).all()
    assert (table.upper95 > [100, 90, 110, 120]).all()
    assert history.objective.is_monotonic_decreasing
    assert history.evaluations.iloc[-1] == result.summary["evaluations"]


def test_pizzos_method_is_nelder_mead_with_time_marching():
    source = network_l_study(method="nelder-mead", nelder_mead={"restarts": 0})
    source["scenarios"]["published"]["solver"] = "time-marching"
    assert calibra.calibrate(source).residuals.residual.abs().max() < 0.02


@pytest.mark.parametrize("name", METHODS)
def test_a_search_that_is_cut_short_resumes_to_the_same_end(name, tmp_path):
    source, checkpoint = network_l_study(**METHODS[name]), tmp_path / "checkpoint"
    whole = calibra.calibrate(source)
    limit = whole.summary["evaluations"] // 2
    half = calibra.calibrate(
        source, overrides={"calibrate.max_evaluations": limit}, checkpoint=checkpoint
    )
    assert half.summary["evaluations"] <= limit
    with checkpoint.open("a") as file:
        file.write('["torn')
    resumed = calibra.calibrate(source, checkpoint=checkpoint)
    assert resumed.parameters.value.tolist() == pytest.approx(whole.parameters.value.tolist(), 1e-4)
    assert not checkpoint.exists()


def test_a_checkpoint_of_another_problem_is_refused(tmp_path):
    keys = {"method": "genetic", "max_evaluations": 50}
    calibra.calibrate(network_l_study(**keys), checkpoint=tmp_path / "c")
    with pytest.raises(InputError, match="changed since this checkpoint"):
        calibra.calibrate(network_l_study(["3", "5"], **keys), checkpoint=tmp_path / "c")


def test_a_time_limit_stops_the_search():
    result = calibra.calibrate(network_l_study(method="genetic", max_time="0.01s"))
    assert result.summary["stop"] == "time"


@pytest.mark.parametrize(("preset", "children"), [("cardoso", 50), ("abe", 60)])
def test_presets_replace_the_published_share(preset, children):
    source = network_l_study(method="genetic", genetic={"preset": preset, "generations": 10})
    history = calibra.calibrate(source).history
    assert history.evaluations.iloc[-1] == 100 + 10 * children
    assert history.objective.iloc[-1] < 0.5 * history.objective[history.evaluations <= 100].min()


def test_genetic_finds_closed_pipes(tmp_path):
    field = written(tmp_path, "field.inp", inp(STATUS="P4 Closed\nP6 Closed"))
    heads = calibra.simulate(field).nodes.set_index("node")["head"][list("BCDE")].to_dict()
    source = {
        "network": written(tmp_path, "model.inp", inp()),
        "scenarios": {"s": {"observations": {"quantity": "head", "values": heads}}},
        "parameters": [{"kind": "status"}, {"kind": "roughness", "group_by": "all"}],
    }
    result = calibra.calibrate(source, overrides={"calibrate.method": "genetic"})
    assert result.parameters.value.tolist() == pytest.approx([1, 1, 1, 0, 1, 0, 1, 1], abs=1e-3)
    assert result.network.properties["open"].tolist() == [1, 1, 1, 0, 1, 0, 1]
    with pytest.raises(InputError, match="Use method: genetic"):
        calibra.calibrate(source)


def test_multi_start_tells_one_minimum_from_many():
    assert calibra.calibrate(network_l_study(starts=5)).summary["minima"] == 1
    result = calibra.calibrate(network_l_study(["3", "12"], starts=5))
    assert result.summary["minima"] > 2
    assert result.minima.drop_duplicates("rank").starts.sum() == 5
    assert any("fit about equally well" in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    result = calibra.train(network_l_study(neural={"samples": 200}))
    return result, written(tmp_path_factory.mktemp("model"), "model.npz", result.files["model.npz"])


def test_a_stored_model_gives_an_estimate(trained):
    training, path = trained
    with np.load(path, allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)
    assert training.summary["test_error"] < 0.7
    result = calibra.calibrate(network_l_study(method="neural", neural={"model": path}))
    assert result.summary["training"]["stored"]
    assert result.history.objective.iloc[-1] < 0.05 * result.history.objective.iloc[0]


@pytest.mark.parametrize("part", ["network", "sensors", "parameters", "not a model"])
def test_a_stale_model_is_refused_with_the_reason(part, trained, tmp_path):
    source = network_l_study(method="neural", neural={"model": trained[1]})
    with open(NETWORK_L) as model:
        longer = written(tmp_path, "longer.inp", model.read().replace("3000", "3100"))
    change = {
        "network": {"network": longer},
        "sensors": {"scenarios.published.observations.0.values.4": 89.63},
        "parameters": {"parameters.0.bounds": [50, 150]},
        "not a model": {"calibrate.neural.model": longer},
    }
    with pytest.raises(InputError, match=part):
        calibra.calibrate(source, overrides=change[part])
