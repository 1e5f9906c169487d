"""Time TSNet, with steady friction, on the job that is given as JSON on standard input."""

import json
import sys
import time

import tsnet

job = json.load(sys.stdin)
model = tsnet.network.TransientModel(job["network"])
model.set_wavespeed(job["wave_speed"])
model.set_time(job["duration"], job["step"])
model.add_demand_pulse(job["node"], [job["duration"], 0, job["duration"] / 2, -0.1])
model = tsnet.simulation.Initializer(model, 0, "DD")
began = time.perf_counter()
tsnet.simulation.MOCSimulator(model, "no", "steady")
seconds = time.perf_counter() - began
sections = sum(pipe.number_of_segments + 1 for _, pipe in model.pipes())
print(json.dumps({"updates_a_second": sections * job["duration"] / model.time_step / seconds}))
