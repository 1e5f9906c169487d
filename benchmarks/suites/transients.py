"""Water hammer, against other solvers, finer grids and measurements"""

import numpy as np

from benchmarks.harness import REPEATS, Row, run_peer, seconds
from calibra.hydraulics.simulator import Simulator
from calibra.network.units import FOOT
from calibra.study.study import Study
from calibra.transient.grid import make_grid, steps_of
from calibra.transient.solver import run_batch, run_transient
from tests.tasks.reference_data import ADELAIDE, TNET3
from tests.tasks.surges import NETWORKS, adelaide, distance_from_hammer, error_of_the_automatic_step

_WAVE_SPEED = 4720 * FOOT  # what RTHYM-MOC takes for a rigid pipe
_GPM, _DURATION, _BATCH = 15.8503, 20.0, 8
_CASES = {"RH2": (NETWORKS / "rh2.inp", "4", 0.001), "Balerma": ("epyt:Balerma", "66", 0.004)}


class _Case:
    def __init__(self, network, node, step):
        event = {"outlet": node, "opening": [[0, 1], [2, 0.9]]}
        keys = {
            "duration": _DURATION,
            "time_step": step,
            "wave_speed": _WAVE_SPEED,
            "events": event,
        }
        study = Study({"network": network, "scenarios": {"s": keys}})
        self.node, self.network, self.surge = node, study.network, study.cases[0].surge
        self.run = Simulator(self.network).tighten(study.cases[0].scenario, self.network.properties)
        self.grid = make_grid(self.network, self.surge, self.surge.wave_speed)
        self.updates = int((self.grid.reaches + 1).sum()) * steps_of(self.surge)
        self.sites = np.arange(self.network.node_count)

    def one_run(self):
        return seconds(lambda: run_transient(self.run, self.surge, self.sites))

    def for_rthym(self):
        network, run = self.network, self.run
        nodes = [
            {
                "id": name,
                "type": "PressureBoundary" if network.is_fixed_head[i] else "Junction",
                "elevation": network.elevation[i] / FOOT * (not network.is_fixed_head[i]),
                "head": run.head[0, i] / FOOT,
                "demand": max(run.outflow[0, i], 0) * _GPM,
            }
            for i, name in enumerate(network.node_ids)
        ]
        pipes = [
            {
                "id": name,
                "from_node": network.node_ids[network.start[i]],
                "to_node": network.node_ids[network.end[i]],
                "length": network.length[i] / FOOT,
                "diameter": network.properties["diameter"][i] / 25.4,
                "roughness": 145.0,
                "flow_gpm": run.flow[0, i] * _GPM,
            }
            for i, name in enumerate(network.link_ids)
        ]
        demand = nodes[network.node(self.node)]["demand"]
        event = {"node": self.node, "demand": [[0, demand], [2, 0.9 * demand]]}
        timing = {"duration": _DURATION, "step": self.surge.time_step, "repeats": REPEATS}
        return {"nodes": nodes, "pipes": pipes} | event | timing


def rthym(_):
    for name, keys in _CASES.items():
        case = _Case(*keys)
        theirs, ours = run_peer("rthym", case.for_rthym())["seconds"], case.one_run()
        found = (
            f"{theirs / ours:.1f} times ({case.updates / ours / 1e6:,.0f} million updates a second)"
        )
        yield Row(f"Faster than RTHYM-MOC; {name}, one run", found, "5 times")
        starts = [(case.run, case.surge, case.grid)] * _BATCH
        batch = seconds(lambda c=case, s=starts: list(run_batch(s, c.sites)))
        yield Row(
            f"The same, a batch of {_BATCH}", f"{_BATCH * theirs / batch:.1f} times", "4 times"
        )


def tsnet(_):
    """TSNet runs a fortieth of the time, and the rates are compared."""
    network, node, step = _CASES["RH2"]
    job = {"network": str(network), "node": node, "step": step, "wave_speed": _WAVE_SPEED}
    theirs = run_peer("tsnet", job | {"duration": _DURATION / 40})["updates_a_second"]
    case = _Case(network, node, step)
    yield Row(
        "Faster than TSNet; RH2",
        f"{case.updates / case.one_run() / theirs:,.0f} times",
        "1,000 times",
    )


def automatic_step(_):
    """Ten random events on each of five networks."""
    names = [
        *(NETWORKS / f"{name}.inp" for name in ("rh1", "rh2", "network-l", "township")),
        "wntr:Net1",
    ]
    found = [error_of_the_automatic_step(name, seed) for name in names for seed in range(100, 110)]
    errors, parted, warned = np.array(found).T
    for which, chosen in (("with no cavity", parted == 0), ("with cavities", parted == 1)):
        if chosen.any():
            good, silent = errors[chosen] <= 0.02, (errors > 0.02) & (warned == 0)
            yield Row(
                f"Events {which}: every node's peaks within 2 % of a grid 8 times finer",
                f"{good.sum()} of {chosen.sum()}; worst {errors[chosen].max():.1%}; "
                f"{silent[chosen].sum()} missed with no warning",
                "all",
            )


def measured(_):
    if ADELAIDE.exists():
        names = ("first peak (kPa)", "time of the collapse (s)", "its peak (kPa)", "lowest (kPa)")
        for name, ours, theirs in zip(names, *adelaide(), strict=True):
            yield Row(f"Adelaide: {name}", f"{ours:.4g}", f"{theirs:.4g}")
    if TNET3.exists():
        latch = {"devices": {"check_valve": "PUMP-170", "latches": True}}
        for event, keys in (
            ("pump", {}),
            ("valve", {}),
            ("valve", {"cavitation": False}),
            ("valve", latch),
            ("valve", latch | {"cavitation": False}),
        ):
            found = distance_from_hammer(event, time_step=0.002, **keys)
            yield Row(f"TNET3 from HAMMER: {event}, {keys}", f"{found:.3g} m")


TIMED, UNTIMED = [tsnet], [automatic_step, measured]
