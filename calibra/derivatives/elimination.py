"""Solve `(Aᵀ G A + E) h = b` for many right-hand sides, by eliminating junctions one by one.

This is a sparse LDLᵀ factorisation written as the star-mesh transform: removing a junction joins
its neighbours to one another and to ground. It is here, and not taken from a library, because:

- conductances span fifteen orders of magnitude, from a closed link to a pipe with no flow, and
  in this form every pivot is a sum of positive terms, so that none is lost to cancellation;
- all right-hand sides advance together, in vector instructions.
"""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.compiled import compiled


class Plan(NamedTuple):
    """The order of elimination, which depends on the layout alone."""

    order: Ints  # junctions
    pointer: Ints  # (nodes, 2): where each junction's later neighbours lie in `neighbour`
    neighbour: Ints  # each junction's, in the order of elimination
    slot: Ints  # each link's place in `neighbour`; -1 if it touches a fixed head
    start: Ints
    end: Ints
    fixed: Ints  # 1 for a tank or a reservoir


def plan_elimination(fixed: Bools, start: Ints, end: Ints) -> Plan:
    """Return the plan for this layout. A fit asks again for each variant of its network."""
    return _planned(fixed.tobytes(), np.array([start, end], dtype=np.int64).tobytes())


@lru_cache(maxsize=16)
def _planned(is_fixed: bytes, links: bytes) -> Plan:
    """Always take next the junction that has the fewest neighbours left."""
    fixed = np.frombuffer(is_fixed, bool)
    start, end = np.frombuffer(links, np.int64).reshape(2, -1).copy()
    ends = list(zip(start.tolist(), end.tolist(), strict=True))
    inner = np.flatnonzero(~fixed[start] & ~fixed[end]).tolist()
    around: list[set[int]] = [set() for _ in range(len(fixed))]
    for link in inner:
        a, b = ends[link]
        around[a].add(b)
        around[b].add(a)
    queue = [(len(around[node]), node) for node in np.flatnonzero(~fixed).tolist()]
    heapq.heapify(queue)
    rank: dict[int, int] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node in rank or degree != len(around[node]):
            continue
        rank[node] = len(rank)
        for other in around[node]:
            mesh = around[other]
            mesh |= around[node]
            mesh -= {node, other}
            heapq.heappush(queue, (len(mesh), other))
    pointer = np.zeros((len(fixed), 2), dtype=np.int64)
    neighbour: list[int] = []
    for node in rank:
        pointer[node] = len(neighbour), len(neighbour) + len(around[node])
        neighbour += sorted(around[node], key=rank.__getitem__)
    slot = np.full(len(start), -1)
    for link in inner:
        first, second = sorted(ends[link], key=rank.__getitem__)
        slot[link] = neighbour.index(second, pointer[first, 0])
    order, later = np.array(list(rank), dtype=np.int64), np.array(neighbour, dtype=np.int64)
    return Plan(order, pointer, later, slot, start, end, fixed.astype(np.int64))


@compiled
def factorise(plan: Plan, conductance: Floats, outflow_slope: Floats) -> tuple[Floats, Floats]:
    """Each junction's share of conductance to each later neighbour, and its inverse pivot."""
    share = np.zeros(len(plan.neighbour))
    ground = outflow_slope.copy()
    for link in range(len(conductance)):
        if plan.slot[link] >= 0:
            share[plan.slot[link]] += conductance[link]
        else:
            ground[plan.start[link]] += conductance[link]
            ground[plan.end[link]] += conductance[link]
    inverse_pivot = np.zeros(len(ground))
    for node in plan.order:
        first, last = plan.pointer[node, 0], plan.pointer[node, 1]
        pivot = ground[node]
        for i in range(first, last):
            pivot += share[i]
        inverse_pivot[node] = 1.0 / pivot if pivot > 0 else 0.0
        for i in range(first, last):
            other = plan.neighbour[i]
            share[i] *= inverse_pivot[node]
            ground[other] += share[i] * ground[node]
            at = plan.pointer[other, 0]
            for j in range(i + 1, last):
                while plan.neighbour[at] != plan.neighbour[j]:
                    at += 1
                share[at] += share[i] * share[j]
    return share, inverse_pivot


@compiled
def solve(plan: Plan, share: Floats, inverse_pivot: Floats, x: Floats) -> None:
    """Overwrite the junctions' rows of `x`, (nodes or more, columns), with the solution."""
    columns = x.shape[1]
    for node in plan.order:
        source = x[node]
        for i in range(plan.pointer[node, 0], plan.pointer[node, 1]):
            target, weight = x[plan.neighbour[i]], share[i]
            for c in range(columns):
                target[c] += weight * source[c]
    for node in plan.order[::-1]:
        target, weight = x[node], inverse_pivot[node]
        for c in range(columns):
            target[c] *= weight
        for i in range(plan.pointer[node, 0], plan.pointer[node, 1]):
            source, weight = x[plan.neighbour[i]], share[i]
            for c in range(columns):
                target[c] += weight * source[c]
