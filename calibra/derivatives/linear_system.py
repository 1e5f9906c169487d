"""The network equations, linearised at some instants.

A small change obeys, for each link and each junction,

    dq = g (dh_start − dh_end) + u          Σ dq_out − Σ dq_in + E dh + d = 0

The *forcing* is a vector of `d` for each junction (or the change of head, for a tank or a
reservoir) and then `u` for each link. The *state* is heads, outflows, then flows, as in a `Run`.

Two *constraints* each add an unknown. An active PRV or PSV is kept as an ordinary link whose `u` is
found from the head that it holds, and its place in the forcing is the change of that head. A
balanced district's shared flow is found from its metered outflow. The unknowns and the constraints
border the matrix of derivatives, and are then eliminated from it. This keeps the network's own
matrix symmetric, so one factorisation serves the direct method and the adjoint one.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.compiled import compiled
from calibra.derivatives.elimination import Plan, factorise, solve

_LEAST_PIVOT = 1e-9  # a valve that moves its node less, as a PSV into a dead end does, is left out


class Equations(NamedTuple):
    conductance: Floats  # (instants, links)
    outflow_slope: Floats  # (instants, nodes)
    valves: Ints  # the PRVs and PSVs that are active at any of the instants
    held: Ints  # the nodes whose heads those hold
    district: Ints  # each node's balanced district; -1 for none
    share: Floats  # (instants, nodes): what each takes of its district's shared flow
    is_active: Bools  # (instants, constraints): the valves, then the districts


class Terms(NamedTuple):
    """The forcing of each direction, as triplets times a sparse matrix of (entries, directions)."""

    rows: Ints  # of the forcing
    entries: Ints  # (instants, triplets)
    slopes: Floats  # (instants, triplets)
    pointer: Ints  # this and the next two are the matrix, by compressed rows
    column: Ints
    weight: Floats
    directions: int


def derivatives(plan: Plan, equations: Equations, terms: Terms, outputs: Ints) -> Floats:
    """Return (instants, outputs, directions), for outputs that are places in the state."""
    result = np.empty((len(terms.slopes), len(outputs), terms.directions))
    if terms.directions <= len(outputs):
        _direct(plan, equations, terms, outputs, result)
    else:
        _adjoint(plan, equations, terms, np.append(outputs, equations.held), result)
    return result


@compiled
def _direct(plan: Plan, equations: Equations, terms: Terms, outputs: Ints, result: Floats) -> None:
    """Solve once for each direction."""
    nodes, columns = len(plan.fixed), terms.directions
    valves, constraints = len(equations.valves), equations.is_active.shape[1]
    for now in range(len(result)):
        conductance, slope = equations.conductance[now], equations.outflow_slope[now]
        forcing = np.zeros((nodes + len(conductance), columns + constraints))
        border = np.zeros((constraints, columns + constraints))
        _spread(forcing, terms, now)
        for k in range(valves):
            if equations.is_active[now, k]:
                pushed = forcing[nodes + equations.valves[k]]
                for c in range(columns):
                    border[k, c], pushed[c] = -pushed[c], 0.0
                pushed[columns + k] = conductance[equations.valves[k]]
        for node in range(nodes):
            k = valves + equations.district[node]
            if k >= valves:
                forcing[node, columns + k] = equations.share[now, node]
        share, inverse_pivot = factorise(plan, conductance, slope)
        state = _respond(plan, conductance, slope, share, inverse_pivot, forcing)
        for k in range(valves):
            _add(border[k], 1.0, state[equations.held[k]])
        for node in range(nodes):
            k = valves + equations.district[node]
            if k >= valves:
                _add(border[k], 1.0, state[nodes + node])
        _eliminate(border, equations.is_active[now], state, outputs, result[now])


@compiled
def _adjoint(plan: Plan, equations: Equations, terms: Terms, places: Ints, result: Floats) -> None:
    """Solve once for each output and held head. The matrices are the direct ones, transposed."""
    nodes, count, columns = len(plan.fixed), result.shape[1], terms.directions
    valves, constraints = len(equations.valves), equations.is_active.shape[1]
    for now in range(len(result)):
        conductance, slope = equations.conductance[now], equations.outflow_slope[now]
        share, inverse_pivot = factorise(plan, conductance, slope)
        influence = _influence(
            plan,
            conductance,
            slope,
            share,
            inverse_pivot,
            places,
            equations.district,
            constraints - valves,
        )
        border = np.zeros((constraints, count + constraints))
        for k in range(valves):
            if equations.is_active[now, k]:
                pushed = influence[nodes + equations.valves[k]]
                _add(border[k], conductance[equations.valves[k]], pushed)
                for c in range(len(pushed)):
                    pushed[c] = -1.0 if c == count + k else 0.0
        for node in range(nodes):
            k = valves + equations.district[node]
            if k >= valves:
                _add(border[k], equations.share[now, node], influence[node])
        bordered = np.zeros((columns, count + constraints))
        _gather(bordered, influence, terms, now)
        _eliminate(border, equations.is_active[now], bordered, np.arange(columns), result[now].T)


@compiled
def _add(target: Floats, factor: float, source: Floats) -> None:
    for c in range(len(target)):
        target[c] += factor * source[c]


@compiled
def _eliminate(border: Floats, is_active: Bools, matrix: Floats, rows: Ints, out: Floats) -> None:
    """Write the Schur complement of these `rows`, whose last columns are those of the `border`."""
    first = out.shape[1]
    for k in range(len(border)):
        pivot = border[k, first + k]
        inverse = 1 / pivot if is_active[k] and abs(pivot) > _LEAST_PIVOT else 0.0
        for c in range(border.shape[1]):
            border[k, c] *= inverse
        for other in range(len(border)):
            if other != k:
                _add(border[other], -border[other, first + k], border[k])
    row = np.empty(first)
    for i in range(len(rows)):
        source = matrix[rows[i]]
        for c in range(first):
            row[c] = source[c]
        for k in range(len(border)):
            if source[first + k] != 0.0:
                _add(row, -source[first + k], border[k])
        for c in range(first):
            out[i, c] = row[c]


@compiled
def _spread(forcing: Floats, terms: Terms, now: int) -> None:
    for i in range(len(terms.rows)):
        entry, slope, target = terms.entries[now, i], terms.slopes[now, i], forcing[terms.rows[i]]
        if slope != 0.0:
            for j in range(terms.pointer[entry], terms.pointer[entry + 1]):
                target[terms.column[j]] += slope * terms.weight[j]


@compiled
def _gather(result: Floats, influence: Floats, terms: Terms, now: int) -> None:
    for i in range(len(terms.rows)):
        entry, slope, source = terms.entries[now, i], terms.slopes[now, i], influence[terms.rows[i]]
        if slope != 0.0:
            for j in range(terms.pointer[entry], terms.pointer[entry + 1]):
                target, factor = result[terms.column[j]], slope * terms.weight[j]
                for c in range(len(source)):
                    target[c] += factor * source[c]


@compiled
def _respond(
    plan: Plan,
    conductance: Floats,
    slope: Floats,
    share: Floats,
    inverse_pivot: Floats,
    forcing: Floats,
) -> Floats:
    """Return the state (2 nodes + links, k) for a forcing of (nodes + links, k)."""
    nodes, columns = len(slope), forcing.shape[1]
    state = np.zeros((nodes + len(forcing), columns))
    for link in range(len(conductance)):
        a, b, g = plan.start[link], plan.end[link], conductance[link]
        at_start, at_end, pushed = state[a], state[b], forcing[nodes + link]
        for c in range(columns):
            at_start[c] -= pushed[c]
        for c in range(columns):
            at_end[c] += pushed[c]
        if plan.fixed[a] or plan.fixed[b]:
            for c in range(columns):
                at_end[c] += plan.fixed[a] * g * forcing[a, c]
                at_start[c] += plan.fixed[b] * g * forcing[b, c]
    for node in range(nodes):
        head, drawn = state[node], forcing[node]
        if plan.fixed[node]:
            for c in range(columns):
                head[c] = drawn[c]
        else:
            for c in range(columns):
                head[c] -= drawn[c]
    solve(plan, share, inverse_pivot, state)
    for node in plan.order:
        outflow, head, drawn = state[nodes + node], state[node], forcing[node]
        for c in range(columns):
            outflow[c] = drawn[c] + slope[node] * head[c]
    for link in range(len(conductance)):
        a, b, g = plan.start[link], plan.end[link], conductance[link]
        flow = state[2 * nodes + link]
        at_start = state[a]
        at_end = state[b]
        pushed = forcing[nodes + link]
        for c in range(columns):
            flow[c] = g * (at_start[c] - at_end[c]) + pushed[c]
        if plan.fixed[a] or plan.fixed[b]:
            for c in range(columns):
                state[nodes + a, c] -= plan.fixed[a] * flow[c]
                state[nodes + b, c] += plan.fixed[b] * flow[c]
    return state


@compiled
def _influence(
    plan: Plan,
    conductance: Floats,
    slope: Floats,
    share: Floats,
    inverse_pivot: Floats,
    outputs: Ints,
    district: Ints,
    districts: int,
) -> Floats:
    """Return (nodes + links, outputs + districts): each output's derivative to each forcing."""
    nodes = len(slope)
    links = len(conductance)
    columns = len(outputs) + districts
    result = np.zeros((nodes + links, columns))
    adjoint = np.zeros((nodes, columns))
    for node in range(nodes):
        if district[node] >= 0:
            adjoint[node, len(outputs) + district[node]] = slope[node]
            result[node, len(outputs) + district[node]] = 1.0
    for c in range(len(outputs)):
        kind, element = min(outputs[c] // nodes, 2), outputs[c] % nodes
        first, last = 0, 0
        if kind == 0:
            adjoint[element, c] = 1.0
        elif kind == 2:
            first, last = outputs[c] - 2 * nodes, outputs[c] - 2 * nodes + 1
        elif plan.fixed[element]:  # the inflow of a tank is the sum of its links' flows
            last = links
        else:
            adjoint[element, c] = slope[element]
            result[element, c] = 1.0
        for link in range(first, last):
            a, b = plan.start[link], plan.end[link]
            if kind == 2 or a == element or b == element:
                sign = -1.0 if kind == 1 and a == element else 1.0
                result[nodes + link, c] = sign
                adjoint[a, c] += sign * conductance[link]
                adjoint[b, c] -= sign * conductance[link]
    for node in range(nodes):
        if plan.fixed[node]:
            for c in range(columns):
                result[node, c], adjoint[node, c] = adjoint[node, c], 0.0
    solve(plan, share, inverse_pivot, adjoint)
    for node in plan.order:
        into, value = result[node], adjoint[node]
        for c in range(columns):
            into[c] -= value[c]
    for link in range(links):
        a, b, g = plan.start[link], plan.end[link], conductance[link]
        into, at_start, at_end = result[nodes + link], adjoint[a], adjoint[b]
        for c in range(columns):
            into[c] += at_end[c] - at_start[c]
        if plan.fixed[a] or plan.fixed[b]:
            for c in range(columns):
                result[a, c] += plan.fixed[a] * g * at_end[c]
                result[b, c] += plan.fixed[b] * g * at_start[c]
    return result
