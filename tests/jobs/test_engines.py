"""The optimised EPANET runs a study only where it gives what the model's own engine does."""

import numpy as np
import pytest

import calibra
from calibra.epanet.library import OPTIMISED, has_optimised_build
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.jobs.fitting.problem import open_problem
from calibra.jobs.options import Options
from calibra.study.study import Study
from tests.support import NETWORKS
from tests.tasks.synthetic import DAY, HOUR, Task, load

pytestmark = pytest.mark.skipif(not has_optimised_build(), reason="owa-epanet is not installed")


def logged(model, folder, duration, sites=None):
    def rougher(network, _):
        return {**network.properties, "roughness": 0.9 * network.properties["roughness"]}

    random = np.random.default_rng(0)
    task = Task.draw(model, random, duration, HOUR, rougher)
    sites = random.choice(task.supplied, 30, replace=False) if sites is None else sites
    block = {"kind": "roughness", "group_by": "all"}
    return task.logged(folder, sites, random, 0.05, parameters=[block])


def engine_of(source):
    with open_problem(Study(source), Options()) as setup:
        return setup.problem.predictor.simulator.engine


def test_both_builds_lead_to_the_same_fit_unless_the_study_names_one(tmp_path):
    source = logged(NETWORKS / "district.inp", tmp_path, DAY)
    named = source | {"engine": "wntr"}
    assert (engine_of(source), engine_of(named)) == (OPTIMISED, "wntr")
    quick, slow = (calibra.calibrate(one).parameters.value[0] for one in (source, named))
    assert quick == pytest.approx(slow, abs=1e-4) and quick == pytest.approx(0.9, abs=0.02)


def test_a_model_that_the_versions_solve_differently_keeps_its_own_engine(tmp_path):
    network = load("epyt:ky8")
    old, new = (
        Simulator(network, engine=one).run(Scenario()).head[0] for one in ("wntr", OPTIMISED)
    )
    (sites,) = np.nonzero(np.abs(new - old) > 1)
    assert len(sites)
    assert engine_of(logged("epyt:ky8", tmp_path, HOUR, sites[:3])) == "wntr"


def test_so_does_one_in_kilopascals_whose_emitters_would_differ(tmp_path):
    lines = (NETWORKS / "district.inp").read_text().replace("[OPTIONS]", "[OPTIONS]\n Pressure kPa")
    (tmp_path / "model.inp").write_text(lines)
    assert engine_of(logged(tmp_path / "model.inp", tmp_path, HOUR)) == "wntr"
