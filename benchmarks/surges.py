"""Transient tasks: Cardoso's two networks, and TNET3 against HAMMER.

`python -m benchmarks.surges` rewrites the synthetic head traces of the examples, networks/traces/.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calibra
from benchmarks.reference_data import TNET3

NETWORKS = Path(__file__).parents[1] / "networks"
TRUE_ROUGHNESS = 0.05
CLOSURES = {"fast": 2, "slow": 20}
_RH2_SPEEDS = (1400, 1600, 1520, 1394.3, 1600, 1394.3, 1472, 1200, 1600, 1394.3)
_GRIDS = {
    "rh1": {"time_step": 0.1, "wave_speed": {"wall_thickness": 10, "material": "cast-iron"}},
    "rh2": {
        "time_step": 0.125,
        "wave_speed": [{"select": [i], "value": a} for i, a in enumerate(_RH2_SPEEDS, 1)],
    },
}


def closure(name, node, speed):
    events = [{"outlet": node, "opening": [[0, 1], [CLOSURES[speed], 0]]}]
    return {"type": "transient", "duration": 30, "events": events, **_GRIDS[name]}


def write_trace(path, name, scenario, node, noise=0.0):
    source = {"network": NETWORKS / f"{name}.inp", "scenarios": {"test": scenario}}
    nodes = calibra.simulate(source).nodes
    trace = nodes.loc[nodes.node == str(node), ["time", "head"]].rename(columns={"head": node})
    trace[node] += np.random.default_rng(0).normal(0, noise, len(trace))
    trace.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")
    return {"file": str(path), "quantity": "head", "sigma": noise or 0.05}


def cardoso_fit(name, node, speed, noise=0.0, bounds=(0.001, 1), **calibrate):
    """The table of parameters, and their mean relative error in per cent."""
    scenario, start = closure(name, node, speed), min(0.3, bounds[1])
    each = {"kind": "roughness", "mode": "value", "initial": start, "bounds": bounds}
    with tempfile.TemporaryDirectory() as folder:
        trace = write_trace(Path(folder, "trace.csv"), name, scenario, node, noise)
        source = {
            "network": NETWORKS / f"{name}.inp",
            "scenarios": {speed: scenario | {"observations": [trace]}},
            "parameters": [each | {"prior": "none"}],
            "calibrate": calibrate,
        }
        table = calibra.calibrate(source).parameters
    return table, 100 * float(np.abs(table.value / TRUE_ROUGHNESS - 1).mean())


TNET3_EVENTS = {
    "pump": {"pump": "PUMP-172", "speed": [[0, 1], [1, 0]]},
    "valve": {"valve": "VALVE-179", "opening": [[1, 1], [2, 0]]},
}
_COMPARED = [f"JUNCTION-{number}" for number in (16, 20, 30, 45, 90)]


def distance_from_hammer(event, **keys):
    """The mean over five junctions of the RMS difference in head, in metres."""
    scenario = {"duration": 20, "wave_speed": "1200 m/s", "events": [TNET3_EVENTS[event]]}
    scenario |= {"record": {"nodes": _COMPARED}} | keys
    nodes = calibra.simulate({"network": TNET3, "scenarios": {event: scenario}}).nodes
    hammer = pd.read_csv(TNET3.with_name(f"{event}-hammer.csv"))
    misses = [
        np.interp(hammer.Time, own.time, own["head"] * 0.3048) - hammer[name]
        for name, own in nodes.groupby("node")
    ]
    return float(np.mean([np.sqrt(np.mean(miss**2)) for miss in misses]))


def main(folder=NETWORKS / "traces"):
    folder.mkdir(exist_ok=True)
    for name, node in (("rh1", 3), ("rh2", 4)):
        for speed in CLOSURES:
            write_trace(folder / f"{name}-{speed}.csv", name, closure(name, node, speed), node)


if __name__ == "__main__":
    main()
