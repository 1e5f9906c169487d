"""Draw one instant's demands, solve it and read its state, in one call that can be compiled.

What leaks from a balanced district, or what low pressure withholds, shows only in the solution. So
the instant is solved again until the district's outflow is the metered one.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.bulk import get_values, run_once, set_value
from calibra.epanet.codes import FIRST_ERROR, Link, Node
from calibra.epanet.project import Toolkit
from calibra.epanet.session import ExtraDemands

NOT_FINITE = -1  # no code of EPANET's own
_BALANCE_PASSES = 20  # bounds the solutions of one instant, where leakage is slow to settle
_HEAD, _OUTFLOW = int(Node.HEAD), int(Node.DEMAND)
_FLOW, _STATE, _SETTING = int(Link.FLOW), int(Link.STATE), int(Link.SETTING)


class Layout(NamedTuple):
    nodes: Ints  # as the session's project numbers them
    links: Ints
    devices: Ints
    district: Ints  # each node's balanced district; -1 for none
    signs: Floats  # of each district's shared flow


class Draws(NamedTuple):
    """What is drawn beyond the model's own demands. Arrays have a row for each of some instants."""

    fixed: Floats  # at each of the project's junctions, dummies included
    share: Floats  # what each node takes of its district's shared flow
    unread: Floats  # what each node's outflow has, beyond what EPANET gives for it
    unshared: Floats  # each district's demand, without its shared flow and its leakage
    to_share: Floats  # the rest of its metered demand; NaN while it is not balanced
    tolerance: Floats  # of the balance


class Solution(NamedTuple):
    """Arrays for `solve_instant` to fill."""

    state: Floats  # heads, outflows, then flows
    status: Floats
    setting: Floats
    shared: Floats
    leakage: Floats  # of each district, which starts as that of the instant before


def solve_instant(
    toolkit: Toolkit,
    layout: Layout,
    extra: ExtraDemands,
    draws: Draws,
    now: int,
    solution: Solution,
) -> int:
    """Fill the `solution` for one row of `draws`, and return EPANET's code or `NOT_FINITE`."""
    handle, nodes, district = toolkit.handle, len(layout.nodes), layout.district
    state, shared, leakage = solution.state, solution.shared, solution.leakage
    outflows, clock, code = state[nodes : 2 * nodes], np.zeros(1, np.int64), 0
    for _ in range(_BALANCE_PASSES):
        for k in range(len(shared)):
            left = draws.to_share[now, k] - leakage[k]
            shared[k] = left if layout.signs[k] * left > 0 else 0.0
        for junction in extra.junctions:
            wanted = draws.fixed[now, junction]
            if junction < nodes and district[junction] >= 0:
                wanted += draws.share[now, junction] * shared[district[junction]]
            if wanted != extra.drawn[junction]:
                extra.drawn[junction] = wanted
                category, base = extra.category[junction], wanted / extra.multiplier
                code = set_value(toolkit.set_demand, handle, junction + 1, category, base)
                if code >= FIRST_ERROR:
                    return code
        code = run_once(toolkit.solve, handle, clock.ctypes.data)
        if code >= FIRST_ERROR:
            return code
        get_values(toolkit.get_node, handle, layout.nodes, _OUTFLOW, outflows)
        totals = np.zeros(len(shared) + 1)
        for node in range(nodes):
            outflows[node] += draws.unread[now, node]
            totals[district[node]] += outflows[node]
        is_settled = True
        for k in range(len(shared)):
            found = totals[k] - draws.unshared[now, k] - shared[k]
            is_settled = is_settled and abs(found - leakage[k]) <= draws.tolerance[now]
            leakage[k] = found
        if is_settled:
            break
    get_values(toolkit.get_node, handle, layout.nodes, _HEAD, state[:nodes])
    get_values(toolkit.get_link, handle, layout.links, _FLOW, state[2 * nodes :])
    get_values(toolkit.get_link, handle, layout.links, _STATE, solution.status)
    get_values(toolkit.get_link, handle, layout.devices, _SETTING, solution.setting)
    return code if np.isfinite(state.sum()) else NOT_FINITE
