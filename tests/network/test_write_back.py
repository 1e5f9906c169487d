import numpy as np
import pytest

from calibra.epanet.reader import read_network
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.editing.write_back import write_back
from tests.support import CASES, inp, network_of, written
from tests.tasks.synthetic import load

SMOOTH = ("roughness", "diameter", "minor_loss", "demand", "pattern", "emitter", "head", "setting")


@pytest.mark.parametrize(
    "name",
    ["wntr:Net1", "wntr:Net3", *(CASES / f"{n}.inp" for n in ("demands", "id-quoted", "gpv"))]
    + [CASES / f"{n}.inp" for n in ("short-pipes-cols", "emit-kpa", "v23-leakage", "shared-id")],
)
def test_the_written_file_runs_as_the_properties_did(name):
    network, random = load(name), np.random.default_rng(0)
    given = dict(network.properties)
    for key in SMOOTH:
        given[key] = given[key] * random.uniform(0.99, 1.01, len(given[key]))
    given["diameter"][network.devices] = network.properties["diameter"][network.devices]
    given["minor_loss"][network.pipes] += 0.5
    given["emitter"][network.junctions[0]] += 0.1
    given["emitter_exponent"] = np.array([0.6])
    again = read_network("again", write_back(network, given), network.engine)
    scenario = Scenario(0, 3 * 3600)
    expected = Simulator(network, 1e-8).run(scenario, given).head
    assert Simulator(again, 1e-8).run(scenario).head == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_only_the_fitted_value_changes(encoding, newline, tmp_path):
    text = inp().replace("400 150 110", "400\t150 110 ;conduite rénovée").replace("\n", newline)
    network = load(written(tmp_path, "model.inp", text.encode(encoding)))
    roughness = network.properties["roughness"].copy()
    roughness[network.link("P2")] = 87.25
    result = write_back(network, {**network.properties, "roughness": roughness})
    assert result.to_bytes() == text.replace("150 110 ;", "150 87.25 ;").encode(encoding)


def test_a_fitted_speed_survives_the_controls_that_start_the_pump():
    text = inp(
        RESERVOIRS_="S 20",
        PUMPS="PU S C HEAD c",
        CURVES="c 15 50",
        CONTROLS="LINK PU CLOSED AT TIME 1\nLINK PU OPEN AT TIME 2",
    )
    network = network_of(text)
    faster = {**network.properties, "setting": network.properties["setting"] * 1.2}
    again = read_network("again", write_back(network, faster))
    assert Simulator(again).run(Scenario(0, 7200)).setting[:, 0].tolist() == [1.2, 0, 1.2]
