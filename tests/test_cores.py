"""Work that the cores share, and the shortcuts that spare a fit its runs."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calibra
from calibra import cores, forks
from calibra.fit import faults
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.jobs import calibrate
from calibra.network.topology import _is_in_a_loop, components
from tests.support import CONFIGS, NETWORKS
from tests.tasks.synthetic import DAY, load


@pytest.mark.parametrize("count", [1, 3])
def test_results_come_in_order_and_an_error_reaches_the_caller(count):
    with cores.using(count):
        nested = cores.in_parallel(lambda k: sum(cores.in_parallel(abs, [-k, k])), range(5))
        assert list(nested) == [0, 2, 4, 6, 8]
        assert forks.in_a_fork(lambda: b"drawn")() == b"drawn"
        for start in (cores.meanwhile, forks.in_a_fork):
            with pytest.raises(ZeroDivisionError):
                start(lambda: bytes(1 // 0))()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=12))
def test_a_link_is_in_a_loop_if_its_ends_stay_joined_without_it(links):
    start, end = np.array(links).T
    for link, is_in_a_loop in enumerate(_is_in_a_loop(8, start, end)):
        label = components(8, np.delete(start, link), np.delete(end, link))
        assert is_in_a_loop == (label[start[link]] == label[end[link]])


def test_a_fit_that_one_screen_clears_has_no_fault_in_a_second_fit_either(monkeypatch):
    verdicts = []

    def never_cleared(*arguments):
        verdicts.append(faults.cleared(*arguments))

    monkeypatch.setattr(calibrate, "cleared", never_cleared)
    thorough = calibra.calibrate(CONFIGS / "district.yaml")
    assert verdicts[0] is not None
    assert not thorough.candidates.significant.any()


@pytest.mark.parametrize("count", [1, 2])
def test_a_fork_that_stands_by_gives_its_outcome_or_its_error_or_is_stopped(count):
    with cores.using(count):
        with forks.standing_by(list, abs) as start:
            assert start(-3)() == 3
        with forks.standing_by(list, abs) as start, pytest.raises(TypeError):
            start("three")()
        with forks.standing_by(partial(time.sleep, 600), abs):
            pass


def test_a_run_owes_nothing_to_the_runs_before_it():
    """Else a result would depend on which core had made which run."""
    network = load(NETWORKS / "district.inp")
    plain, used = Scenario(0, DAY), Simulator(network)
    (tank,) = network.tanks
    moved = Scenario(0, DAY, levels={tank.node: tank.initial_level + 0.3})
    first = used.run(moved)
    assert (used.run(plain).state == Simulator(network).run(plain).state).all()
    assert (used.run(replace(moved, levels=dict(moved.levels))).state == first.state).all()
