"""The solver against closed forms, and against a plain textbook implementation."""

import numpy as np
import pytest

import calibra
from calibra.network.units import GRAVITY
from tests.support import NETWORKS, inp, written
from tests.transient.rigs import AREA, JOUKOWSKY, LINE, SLAM, heads, period


@pytest.mark.parametrize(
    "keys", [{}, {"time_step": 0.1}, {"time_step": 0.03, "grid": "interpolate"}]
)
def test_joukowsky_rise_and_period(surge, keys):
    head = heads(surge(inp(LINE), events=SLAM, duration=30, **keys), "N")
    assert head.max() - 300 == pytest.approx(JOUKOWSKY, rel=1e-3)
    assert period(head.iloc[2:], 300) == pytest.approx(4 * 1200 / 1200, rel=2e-3)


def test_us_units_give_the_same_surge(surge):
    feet = inp(
        JUNCTIONS=f"N 0 {AREA / 0.3048**3}",
        RESERVOIRS="R 1000",
        PIPES=f"P R N {1200 / 0.3048} {500 / 25.4} 0.0001",
        OPTIONS="Units CFS\nHeadloss C-M",
    )
    head = heads(surge(feet, events=SLAM, wave_speed="1200 m/s"), "N")
    assert (head.max() - 1000) * 0.3048 == pytest.approx(JOUKOWSKY, rel=1e-3)


def test_transmission_at_a_junction_and_doubling_at_a_dead_end(surge):
    pipes = "P1 R J 2400 800 100000\nP J N 1200 500 100000\nP3 J D 600 300 100000"
    result = surge(inp(LINE, JUNCTIONS_="J 0 0\nD 0 0", PIPES=pipes), events=SLAM, time_step=0.05)
    passed = JOUKOWSKY * 2 * 500**2 / (800**2 + 500**2 + 300**2)
    assert heads(result, "J")[1.5] - 300 == pytest.approx(passed, rel=1e-3)
    assert heads(result, "D")[2.0] - 300 == pytest.approx(2 * passed, rel=1e-3)


@pytest.mark.parametrize(
    "kind", ["TCV 5", "PRV 100", "PSV 10", "PBV 20", "FCV 500", "GPV g", "PCV 40"]
)
def test_shutting_a_valve_of_any_type_gives_joukowsky(surge, kind):
    text = inp(
        LINE,
        JUNCTIONS=f"A 0 0\nN 0 {1000 * AREA}",
        PIPES="P R A 1200 500 100000",
        VALVES=f"V A N 500 {kind} 1",
        CURVES="g 0 0\ng 300 10",
    )
    result = surge(text, events=[{"valve": "V", "opening": [[0, 1], [0.5, 0]]}])
    assert heads(result, "A").max() - 300 == pytest.approx(JOUKOWSKY, rel=1e-3)
    assert result.links[result.links.link == "V"].iloc[-1].status == "closed"


def textbook_rh1(closure, step=0.1, duration=30):
    """RH1 with a valve on node 3, section by section as the equations are printed."""
    steady = calibra.simulate(NETWORKS / "rh1.inp")
    network = steady.network
    node_head, demand = (
        steady.nodes["head"].to_numpy(copy=True),
        steady.nodes.demand.to_numpy() / 1e3,
    )
    valve, pipes, trace = network.node("3"), [], [node_head[network.node("3")]]
    for link, reaches in enumerate([4, 5, 6, 6, 5]):
        a, z, flow = network.start[link], network.end[link], steady.links.flow[link] / 1e3
        area = np.pi / 4 * (network.properties["diameter"][link] / 1e3) ** 2
        b = network.length[link] / reaches / step / (GRAVITY * area)
        r = (node_head[a] - node_head[z]) / reaches / (flow * abs(flow))
        h = np.linspace(node_head[a], node_head[z], reaches + 1)
        pipes.append((a, z, b, r, h, np.full(reaches + 1, flow)))
    for time in np.arange(1, round(duration / step) + 1) * step:
        supply, admittance, waves = np.zeros(5), np.zeros(5), []
        for a, z, b, r, h, q in pipes:
            plus, minus = (h + b * q - r * q * abs(q))[:-1], (h - b * q + r * q * abs(q))[1:]
            supply[[a, z]] += minus[0] / b, plus[-1] / b
            admittance[[a, z]] += 1 / b
            waves.append((plus, minus))
        node_head[:4] = ((supply - demand) / admittance)[:4]
        c = max(1 - time / closure, 0) * demand[valve] / np.sqrt(trace[0]) / admittance[valve]
        node_head[valve] = (np.sqrt(c**2 / 4 + supply[valve] / admittance[valve]) - c / 2) ** 2
        for (a, z, b, _, h, q), (plus, minus) in zip(pipes, waves, strict=True):
            h[:] = node_head[a], *(plus[:-1] + minus[1:]) / 2, node_head[z]
            q[:] = np.append(h[0] - minus[0], plus - h[1:]) / b
        trace.append(node_head[valve])
    return trace


def test_rh1_matches_the_textbook_scheme_and_the_published_grid(surge):
    result = surge(
        str(NETWORKS / "rh1.inp"),
        duration=30,
        time_step=0.1,
        wave_speed={"wall_thickness": 10, "material": "cast-iron"},
        events=[{"outlet": 3, "opening": [[0, 1], [2, 0]]}],
    )
    published = [1250, 1400, 1333.3, 1333.3, 1400]
    assert result.wave_speeds.adjusted.tolist() == pytest.approx(published, abs=0.05)
    assert heads(result, "3").tolist() == pytest.approx(textbook_rh1(2), abs=2e-3)


def test_convergence_as_the_step_shrinks(surge):
    rough = inp(LINE).replace("500 100000", "300 60")
    closing, times = [{"outlet": "N", "opening": [[0, 1], [3, 0]]}], np.arange(0, 10.1, 0.5)
    *coarse, fine = (
        heads(surge(rough, events=closing, time_step=step), "N")[times]
        for step in (0.25, 0.125, 0.0625, 0.001)
    )
    errors = [np.abs(heads - fine).max() for heads in coarse]
    assert errors[0] > 1.8 * errors[1] > 1.8**2 * errors[2]


def test_a_short_pipe_is_a_rigid_column_and_leaves_the_step_alone(surge):
    pipes = "P R J 1199 500 100000\nS J K 0.4 500 100000\nT K N 0.6 500 100000"
    closing = [{"outlet": "N", "opening": [[0, 1], [1, 0]]}]
    result = surge(inp(LINE, JUNCTIONS_="J 0 0\nK 0 0", PIPES=pipes), events=closing)
    facts = result.summary["scenarios"]["s"]
    assert facts["rigid_pipes"] == 2
    assert facts["time_step"] > 0.01
    assert heads(result, "N").max() - 300 == pytest.approx(JOUKOWSKY, rel=2e-3)


def test_mass_oscillation_in_a_surge_tank(surge):
    tank = [{"surge_tank": "N", "area": 2.0}]
    head = heads(surge(inp(LINE), events=SLAM, devices=tank, duration=500, time_step=0.1), "N")
    omega = np.sqrt(GRAVITY * AREA / (1200 * 2.0))
    assert period(head.iloc[2:], 300) == pytest.approx(2 * np.pi / omega, rel=2e-3)
    assert head.max() - 300 == pytest.approx(AREA / (2.0 * omega), rel=5e-3)


def test_an_air_vessel_is_a_spring(surge):
    slow = inp(LINE, JUNCTIONS="N 0 5")
    vessel = [{"air_vessel": "N", "gas_volume": 60, "exponent": 1.2}]
    head = heads(surge(slow, events=SLAM, devices=vessel, duration=200, time_step=0.1), "N")
    omega = np.sqrt(GRAVITY * AREA / 1200 * 1.2 * 310.33 / 60)
    assert period(head.iloc[2:], 300) == pytest.approx(2 * np.pi / omega, rel=5e-3)


def test_a_burst_drops_the_head_as_its_orifice_and_the_pipe_require(surge):
    burst = [{"burst": "N", "coefficient": [[1, 0], [1, 2]]}]
    head = heads(surge(inp(LINE), events=burst, time_step=0.1), "N")[2.0]
    assert 300 - head == pytest.approx(JOUKOWSKY / AREA * 2e-3 * np.sqrt(head), rel=1e-3)


PUMPED = inp(
    LINE,
    JUNCTIONS="A 0 0\nN 0 0",
    RESERVOIRS="S 10\nR 210",
    PIPES="P N R 6000 500 100000",
    PUMPS="U1 S A HEAD c\nU2 S A HEAD c",
    VALVES="V A N 500 TCV 0 0",
    CURVES=f"c {500 * AREA} 200",
)


@pytest.mark.parametrize(
    "action", [{"speed": [[0, 1], [1, 0]]}, {"trip": 0, "inertia": 5, "rpm": 1450}]
)
def test_stopping_parallel_pumps_drops_the_head_by_joukowsky(surge, action):
    result = surge(PUMPED, events=[{"pump": name} | action for name in ("U1", "U2")], duration=8)
    assert 210 - heads(result, "N").min() == pytest.approx(JOUKOWSKY, rel=2e-3)
    assert result.links[result.links.link == "U1"].flow.min() == 0


def test_a_check_valve_traps_the_surge(surge):
    trapped = heads(surge(inp(LINE).replace("100000", "100000 0 CV"), events=SLAM), "N")
    assert trapped.iloc[-1] - 300 == pytest.approx(JOUKOWSKY, rel=2e-3)


def test_unsteady_friction_damps_and_slows_the_wave_but_keeps_the_first_rise(surge):
    rough = inp(LINE).replace("500 100000", "500 140")
    steady, unsteady = (
        heads(surge(rough, events=SLAM, duration=60, time_step=0.05, friction=friction), "N")
        for friction in ("quasi-steady", "unsteady")
    )
    assert unsteady[1.0] == pytest.approx(steady[1.0], abs=0.01 * JOUKOWSKY)
    assert np.ptp(unsteady[50.0:]) < np.ptp(steady[50.0:])
    assert period(unsteady.iloc[2:], 300) > period(steady.iloc[2:], 300)


def test_free_tanks_fill_at_their_inflow(surge):
    text = inp(TANKS="T 50 5 0 12 4 0", PIPES_="P8 D T 300 150 110")
    result = surge(text, tanks="free", duration=20)
    tank = result.nodes[result.nodes.node == "T"]
    risen = np.trapezoid(tank.demand / 1e3, tank.time) / (np.pi * 4)
    assert tank["head"].iloc[-1] - 55 == pytest.approx(risen, rel=1e-4)
    assert risen > 0.001


@pytest.mark.parametrize(
    "sections",
    [
        {"EMITTERS": "B 0.1\nE 0.05", "OPTIONS_": "Emitter Exponent 1.15"},
        {"LEAKAGE": "P2 20 0.5\nP7 30 1"},
        {"OPTIONS_": "Demand Model PDA\nMinimum Pressure 20\nRequired Pressure 57"},
    ],
)
def test_quasi_steady_friction_settles_at_epanets_new_state(surge, sections, tmp_path):
    shut = [{"valve": "P5", "opening": [[0, 1], [5, 0]]}]
    result = surge(
        inp(**sections), events=shut, duration=400, time_step=0.02, friction="quasi-steady"
    )
    after = calibra.simulate(written(tmp_path, "after.inp", inp(**sections, STATUS="P5 Closed")))
    settled = result.nodes[result.nodes.time == 400]["head"]
    assert settled.tolist() == pytest.approx(after.nodes["head"].tolist(), abs=0.01)


def test_vapour_pressure_is_reported_with_its_place_and_time(surge):
    result = surge(inp(LINE, RESERVOIRS="R 50"), events=SLAM, time_step=0.1, cavitation=False)
    assert result.summary["scenarios"]["s"]["vapour"] == {"node": "N", "time": pytest.approx(2.1)}
    assert any("not physical" in warning for warning in result.warnings)
