"""The time loop.

Characteristics are not copied from section to section. The window through which each array is
seen slides by one place a step, so all that is left to compute inside the pipes is friction, in
place, in one pass over all sections.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.compiled import compiled
from calibra.transient.branches import Branches, settle
from calibra.transient.circuit import Nodes
from calibra.transient.sections import Sections

_SLIDE = 256  # steps between copying the windows back
_BLOWN_UP = 1e5  # m from the starting head


class Record(NamedTuple):
    """What is kept of a run. The node arrays are those of the network's own nodes."""

    sites: Ints  # in a state of heads, outflows and flows
    stride: int
    series: Floats  # (kept steps, sites)
    state: Floats
    lowest: Floats
    highest: Floats
    vapour_head: Floats
    vapour_step: Ints  # 0 if it is never reached


@compiled
def _steady_friction(forward: Floats, backward: Floats, resistance: Floats, offset: Floats) -> None:
    for i in range(len(forward)):
        wave = 0.5 * (forward[i] - backward[i])
        loss = resistance[i] * wave * abs(wave) + offset[i]
        forward[i] -= loss
        backward[i] += loss


@compiled
def _varying_friction(forward: Floats, backward: Floats, pipes: Sections) -> None:
    """Brunone's term is `k/2 (∂w/∂t + sign(w) |∂w/∂x|)`, and by continuity `|∂w/∂x| = |∂h/∂t|`."""
    old_head, old_wave, offset, table = pipes.head, pipes.wave, pipes.offset, pipes.loss_per_wave
    for pipe in range(len(pipes.first)):
        per_root, brunone = pipes.knots_per_root[pipe], pipes.brunone[pipe]
        for i in range(pipes.first[pipe], pipes.last[pipe] + 1):
            head, wave = 0.5 * (forward[i] + backward[i]), 0.5 * (forward[i] - backward[i])
            place = np.sqrt(abs(wave)) * per_root
            knot = int(place) if place < table.shape[1] - 2 else table.shape[1] - 2
            below = table[pipe, knot]
            loss = wave * (below + (place - knot) * (table[pipe, knot + 1] - below)) + offset[i]
            sense = np.sign(wave + old_wave[i])
            loss += brunone * (wave - old_wave[i] + sense * abs(head - old_head[i]))
            old_head[i], old_wave[i] = head, wave
            forward[i] -= loss
            backward[i] += loss


@compiled
def _fill_flows(
    state: Floats,
    count: int,
    forward: Floats,
    backward: Floats,
    pipes: Sections,
    branches: Branches,
) -> None:
    outflow, flow, nodes = state[count : 2 * count], state[2 * count :], branches.nodes
    outflow[:] = 0.0
    for pipe in range(len(pipes.first)):
        first, last, half = pipes.first[pipe], pipes.last[pipe], 0.5 * pipes.admittance[pipe]
        flow[pipes.link[pipe]] = (forward[first] - backward[first]) * half
        outflow[pipes.start[pipe]] -= flow[pipes.link[pipe]]
        if pipes.end[pipe] < count:
            outflow[pipes.end[pipe]] += (forward[last] - backward[last]) * half
    for i in range(len(branches.table)):
        branch, start, end = (
            branches.table[i],
            nodes[branches.plan.start[i]],
            nodes[branches.plan.end[i]],
        )
        if branch.link >= 0:
            flow[branch.link] = branch.flow
            outflow[start] -= branch.flow
        if end < count:
            outflow[end] += branch.flow


@compiled
def advance(
    pipes: Sections,
    nodes: Nodes,
    branches: Branches,
    schedule: Floats,
    time_step: float,
    record: Record,
) -> tuple[int, int]:
    """Gives the step and the node at which the run blew up, or (0, 0)."""
    start, end, first, last, delay = pipes.start, pipes.end, pipes.first, pipes.last, pipes.delay
    head, demand, storage, plain = nodes
    sites, stride, series, state, lowest, highest, vapour_head, vapour_step = record
    size, count, of_pipe = len(pipes.head), len(lowest), pipes.admittance
    admittance, supply, start_head = storage.copy(), np.zeros(len(head)), head.copy()
    for pipe in range(len(first)):
        admittance[start[pipe]] += of_pipe[pipe]
        admittance[end[pipe]] += of_pipe[pipe]
    impedance = 1 / admittance
    forwards, backwards, slid = np.zeros(size + _SLIDE), np.zeros(size + _SLIDE), 0
    arrived = np.zeros((len(first), 2))
    for i in range(size):
        forwards[_SLIDE + i] = pipes.head[i] + pipes.wave[i]
        backwards[i] = pipes.head[i] - pipes.wave[i]
    for pipe in range(len(first)):
        arrived[pipe, 0], arrived[pipe, 1] = forwards[_SLIDE + last[pipe]], backwards[first[pipe]]
    needs_flows = False
    for site in sites:
        needs_flows |= site >= count

    for step in range(len(schedule)):
        forward = forwards[_SLIDE - slid : _SLIDE - slid + size]
        backward = backwards[slid : slid + size]
        if step:
            for node in range(len(head)):
                supply[node] = storage[node] * head[node] - demand[node]
            for pipe in range(len(first)):
                at_end, at_start = forward[last[pipe]], backward[first[pipe]]
                late_end = at_end + delay[pipe] * (arrived[pipe, 0] - at_end)
                late_start = at_start + delay[pipe] * (arrived[pipe, 1] - at_start)
                arrived[pipe, 0], arrived[pipe, 1] = at_end, at_start
                forward[last[pipe]], backward[first[pipe]] = late_end, late_start
                supply[end[pipe]] += late_end * of_pipe[pipe]
                supply[start[pipe]] += late_start * of_pipe[pipe]
            for node in plain:
                head[node] = supply[node] * impedance[node]
            if len(branches.table):
                settle(branches, head, admittance, supply, schedule[step], time_step)
            for pipe in range(len(first)):
                forward[first[pipe]] = 2 * head[start[pipe]] - backward[first[pipe]]
                backward[last[pipe]] = 2 * head[end[pipe]] - forward[last[pipe]]
            for node in range(count):
                if not lowest[node] <= head[node] <= highest[node] or step == 1:
                    if not abs(head[node] - start_head[node]) < _BLOWN_UP:
                        return step, node
                    lowest[node] = min(lowest[node], head[node])
                    highest[node] = max(highest[node], head[node])
                    if head[node] < vapour_head[node] and not vapour_step[node]:
                        vapour_step[node] = step
        if step % stride == 0:
            if needs_flows:
                _fill_flows(state, count, forward, backward, pipes, branches)
            for i in range(len(sites)):
                series[step // stride, i] = head[sites[i]] if sites[i] < count else state[sites[i]]
        if pipes.loss_per_wave.shape[1]:
            _varying_friction(forward, backward, pipes)
        else:
            _steady_friction(forward, backward, pipes.resistance, pipes.offset)
        if slid == _SLIDE:
            for i in range(size):
                forwards[_SLIDE + size - 1 - i] = forwards[size - 1 - i]
                backwards[i] = backwards[_SLIDE + i]
            slid = 0
        slid += 1
    return 0, 0
