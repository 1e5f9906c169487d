import numpy as np
import pytest

from calibra.epanet import bulk
from calibra.epanet.codes import Link
from calibra.epanet.project import Project
from calibra.epanet.switching import control_times, suspend
from calibra.errors import SimulationError
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.text import InpText
from tests.support import ROOT, inp, network_of
from tests.tasks.synthetic import DAY, HOUR, load

pytestmark = pytest.mark.parametrize("engine", ["wntr", "epyt"])


def project_of(engine, **sections):
    return Project(InpText.from_bytes(inp(**sections).encode()), engine)


def test_a_run_owes_nothing_to_the_one_before(engine):
    network = load(ROOT / "networks/district.inp", engine)
    simulator, day = Simulator(network), Scenario(0, 86400)
    first = simulator.run(day).state
    other = {name: values * 1.1 for name, values in network.properties.items()}
    tower, pump, valve = network.node("TOWER"), network.link("PUMP"), network.link("PRV")
    for status in ({pump: False}, {valve: False, 3: False}, {valve: True}):
        disturbed = Scenario(3600, 7200, True, {5: 3.0}, status, {tower: 6.0})
        simulator.run(disturbed, other | {"open": network.properties["open"]})
    assert simulator.run(day).state == pytest.approx(first, abs=1e-6)


@pytest.mark.parametrize("status", ["", "V Open"])
@pytest.mark.parametrize("valve", ["TCV 30", "PRV 52", "FCV 1"])
def test_a_valve_is_shut_and_opened_again_as_in_its_file(valve, status, engine):
    def model(status):
        return network_of(inp(VALVES=f"V B E 100 {valve}", STATUS=status), engine)

    network, instant = model(status), Scenario(0, 0)
    simulator, is_open = Simulator(network, 1e-7), network.properties["open"].copy()
    is_open[network.link("V")] = 0
    first = simulator.run(instant)
    shut = simulator.run(instant, network.properties | {"open": is_open})
    in_the_file = Simulator(model("V Closed"), 1e-7).run(instant)
    assert shut.state == pytest.approx(in_the_file.state, abs=1e-4)
    assert shut.state != pytest.approx(first.state, abs=0.1)
    again = simulator.run(instant)
    assert (again.state == first.state).all() and (again.status == first.status).all()


@pytest.mark.parametrize("is_compiled", [False, True])
def test_values_are_set_and_got_for_just_those_elements(is_compiled, engine, monkeypatch):
    monkeypatch.setattr(bulk, "_FEWEST_COMPILED", 0 if is_compiled else np.inf)
    monkeypatch.setattr(bulk, "_CALLS_WORTH_COMPILING", 0)
    project = project_of(engine)
    project.set_values(Link.ROUGHNESS, np.array([6, 0]), np.array([61.5, 145.25]))
    roughness = project.values(Link.ROUGHNESS, np.arange(7))
    assert roughness.tolist() == [145.25, 110, 100, 90, 120, 130, 61.5]
    with pytest.raises(SimulationError, match="EPANET"):
        project.set_values(Link.DIAMETER, np.array([0]), np.array([-1.0]))


def test_a_control_by_the_clock_counts_from_the_start_of_the_day(engine):
    controls = "LINK P4 CLOSED AT TIME 5\nLINK P4 OPEN AT CLOCKTIME 2 AM"
    times = control_times(project_of(engine, CONTROLS=controls), 0, DAY, clock_start=6 * HOUR)
    assert times == [5 * HOUR, 20 * HOUR]


def test_suspending_a_link_leaves_the_other_actions_of_its_rule(engine):
    project = project_of(
        engine,
        TIMES="Duration 2",
        CONTROLS="LINK P4 CLOSED AT TIME 1",
        RULES="RULE 1\nIF SYSTEM TIME >= 1\n"
        "THEN PIPE P4 STATUS IS CLOSED\nAND PIPE P5 STATUS IS CLOSED",
    )
    p4, p5 = 3, 4
    suspend(project, {p4})
    project.rewind()
    project.solve()
    while project.advance():
        project.solve()
    free, shut = np.abs(project.values(Link.FLOW, np.array([p4, p5])))
    assert free > 0.1 and shut == 0
