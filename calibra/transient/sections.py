"""All elastic pipes as one flat array of sections.

A section holds the two characteristics that leave it. With `w = B q` and `B = a / (g A)`,

    forward = h + w − loss          backward = h − w + loss

where `loss` is that of one reach. In one step each moves one section on.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.hydraulics.headloss import LAMINAR_REYNOLDS, WATER_VISCOSITY
from calibra.network.units import FOOT, GRAVITY
from calibra.transient.circuit import Circuit
from calibra.transient.grid import Grid
from calibra.transient.start import Start

_KNOTS = 128
_FASTEST = 8.0  # m/s that a table of friction reaches, or twice the starting velocity


class Sections(NamedTuple):
    # A pipe:
    link: Ints
    start: Ints
    end: Ints
    first: Ints  # section
    last: Ints
    admittance: Floats  # 1 / B
    delay: Floats
    knots_per_root: Floats
    loss_per_wave: Floats  # (pipes, knots), evenly spaced in √|w|; no knots for steady friction
    brunone: Floats  # k / 2
    # A section:
    head: Floats
    wave: Floats  # w
    resistance: Floats  # loss over w |w|, for steady friction
    offset: Floats  # what the friction law leaves of the starting loss


def make_sections(start: Start, circuit: Circuit, grid: Grid, friction: str) -> Sections:
    pipes, head = circuit.pipes, circuit.nodes.head
    own = np.searchsorted(start.network.pipes, pipes)
    reaches, area, flow = grid.reaches[own], start.area[pipes], start.flow[pipes]
    impedance = grid.wave_speed[own] / (GRAVITY * area)
    wave, loss = impedance * flow, (head[circuit.pipe_start] - head[circuit.pipe_end]) / reaches
    resistance = start.steady_resistance(pipes) / impedance**2 / reaches
    explained, table, per_root = resistance * wave * np.abs(wave), np.zeros((len(pipes), 0)), wave
    if friction != "steady":
        top = np.maximum(_FASTEST * area, 2 * np.abs(flow))
        flows = top[:, None] * np.maximum(np.linspace(0, 1, _KNOTS), 1e-4) ** 2
        table = start.resistance_at(np.repeat(pipes, _KNOTS), flows.ravel()).reshape(flows.shape)
        table *= flows / (impedance * reaches)[:, None]
        per_root = (_KNOTS - 1) / np.sqrt(top * impedance)
        knot, part = np.divmod(np.sqrt(np.abs(wave)) * per_root, 1)
        below, above = (table[np.arange(len(pipes)), knot.astype(int) + i] for i in (0, 1))
        explained = wave * (below + part * (above - below))
    viscosity = WATER_VISCOSITY * FOOT**2 * start.network.options.viscosity
    reynolds = np.abs(flow) / area * start.diameter[pipes] / viscosity
    last = np.cumsum(reaches + 1) - 1
    pipe = np.repeat(np.arange(len(pipes)), reaches + 1)
    along = np.arange(len(pipe)) - (last - reaches)[pipe]
    return Sections(
        pipes,
        circuit.pipe_start,
        circuit.pipe_end,
        last - reaches,
        last,
        1 / impedance,
        grid.delay[own],
        per_root,
        table,
        brunone_coefficient(reynolds) / 2 * (friction == "unsteady"),
        head[circuit.pipe_start][pipe] - along * loss[pipe],
        wave[pipe],
        resistance[pipe],
        (loss - explained)[pipe],
    )


def brunone_coefficient(reynolds: Floats) -> Floats:
    """`k = √C* / 2`, with Vardy's shear decay coefficient `C*` for smooth pipes.

    >>> brunone_coefficient(np.array([1e3, 1e5])).round(4).tolist()
    [0.0345, 0.0074]
    """
    turbulent = np.maximum(reynolds, LAMINAR_REYNOLDS)
    decay = 7.41 / turbulent ** np.log10(14.3 / turbulent**0.05)
    return np.asarray(np.sqrt(np.where(reynolds < LAMINAR_REYNOLDS, 0.00476, decay)) / 2)
