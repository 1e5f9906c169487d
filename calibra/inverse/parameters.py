"""The map from a method's vector `x` to the properties of the network.

`x` is 0 at the start. It is the logarithm of a value's ratio to its start, or for a value that may
be 0 its difference from the start, and either way it is counted in units of the prior's spread.
So every kind looks alike to a method, and the prior's part of the objective is `Σ x²`.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from calibra.arrays import Bools, Floats, Ints
from calibra.derivatives.jacobian import Directions
from calibra.errors import InputError
from calibra.inverse.kinds import Kind, kind_named
from calibra.inverse.priors import Adaptation
from calibra.network.model import Network, Properties

_LEAST_RATIO = 1e-6  # stands in for a lower bound of 0 on a logarithmic value
_FLIP_SPREAD = 0.5
_OPEN_VALVE_SPREAD = 1.0  # of a loss coefficient


@dataclass(frozen=True)
class Group:
    """The entries of a property that one value sets or multiplies."""

    name: str
    elements: int
    entries: Ints
    shares: Floats | None = None  # of the value that each entry gets; None for all of it


@dataclass(frozen=True)
class Choices:
    """What a study may state for a block of parameters. None takes the kind's default."""

    mode: str | None = None
    initial: float | None = None
    bounds: tuple[float, float] | None = None
    prior: float | None = None
    has_prior: bool = True
    adaptation: Adaptation | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """The parameters that one entry of a study's list makes."""

    kind: str
    is_factor: bool
    groups: Sequence[str]
    elements: Ints
    membership: csr_array  # (entries of the property, groups)
    initial: Floats
    lower: Floats
    upper: Floats
    spread: Floats  # of the prior, in the value's unit, at the start
    is_logarithmic: Bools
    has_prior: bool
    adaptation: Adaptation | None

    @property
    def property(self) -> str:
        return kind_named(self.kind).property

    @cached_property
    def covered(self) -> Bools:
        return np.asarray(np.diff(self.membership.indptr) > 0)


def make_block(
    network: Network, base: Properties, kind_name: str, groups: Sequence[Group], choices: Choices
) -> Block:
    """One entry of the parameters: its groups with their starts, bounds and priors."""
    kind = kind_named(kind_name)
    given = base[kind.property]
    movable = [group for group in groups if given[group.entries].any()]
    is_factor = (
        choices.mode or ("factor" if movable and not kind.discrete else "value")
    ) == "factor"
    if is_factor:
        if not movable or kind.discrete:
            raise InputError(f"a factor cannot change this {kind_name}. Use mode: value.")
        groups = movable
    shares = [
        np.ones(len(g.entries)) if is_factor or g.shares is None else g.shares for g in groups
    ]
    rows = [
        _limits(network, kind, given[g.entries], s, is_factor, choices, g)
        for g, s in zip(groups, shares, strict=True)
    ]
    initial, lower, upper, spread = np.array(rows).T
    is_logarithmic = kind.logarithmic & (initial > 0) & (lower >= 0)
    columns = np.repeat(np.arange(len(groups)), [len(group.entries) for group in groups])
    return Block(
        kind=kind_name,
        is_factor=is_factor,
        groups=[group.name for group in groups],
        elements=np.array([group.elements for group in groups]),
        membership=csr_array(
            (np.concatenate(shares), (np.concatenate([g.entries for g in groups]), columns)),
            shape=(len(given), len(groups)),
        ),
        initial=initial,
        lower=np.where(is_logarithmic, np.maximum(lower, _LEAST_RATIO * initial), lower),
        upper=upper,
        spread=spread,
        is_logarithmic=is_logarithmic,
        has_prior=choices.has_prior,
        adaptation=choices.adaptation,
    )


def _limits(
    network: Network,
    kind: Kind,
    given: Floats,
    shares: Floats,
    is_factor: bool,
    choices: Choices,
    group: Group,
) -> tuple[float, float, float, float]:
    """One group's start, bounds and spread."""
    if is_factor:
        typical = float(np.abs(given).sum() / np.count_nonzero(given))
        start = 1.0 if choices.initial is None else choices.initial
        usual, unit = kind.plausible(network, typical * start or typical), typical
    else:
        start = float(given.sum() / shares.sum()) if choices.initial is None else choices.initial
        if kind.property == "emitter":  # it is the group's total that is plausible or not
            usual, unit = kind.plausible(network, start * shares.sum()), float(shares.sum())
        else:
            usual, unit = kind.plausible(network, start), 1.0
    if choices.bounds is None:
        lower, upper = sorted((usual.low / unit, usual.high / unit))
    else:
        lower, upper = choices.bounds
        if lower < 0 and not kind.may_be_negative:
            raise InputError(f"the lower bound is {lower:g}, but this kind cannot be negative.")
        if choices.initial is None:
            start = min(max(start, lower), upper)
    if not lower <= start <= upper:
        raise InputError(
            f"the start {start:g} of group '{group.name}' is outside its bounds [{lower:g}, "
            f"{upper:g}]."
        )
    spread = (
        abs(usual.spread / unit) or abs(start) or (upper - lower) / 4 * (choices.bounds is not None)
    )
    if choices.prior is not None:
        spread = choices.prior * (abs(start) or 1.0)
    if choices.adaptation and choices.adaptation.rests:
        spread = max(0.2 * start, _OPEN_VALVE_SPREAD)
    if kind.discrete:
        return float(start >= 0.5), 0.0, 1.0, _FLIP_SPREAD
    if not spread or lower == upper:
        raise InputError(
            f"group '{group.name}' starts at 0, which gives it no scale. Give initial, or bounds."
        )
    return start, lower, upper, spread


class Parameters:
    def __init__(self, base: Properties, blocks: Sequence[Block]) -> None:
        self.base, self.blocks = base, blocks
        ends = np.cumsum([len(block.groups) for block in blocks]).tolist()
        self.slices = [slice(end - len(b.groups), end) for b, end in zip(blocks, ends, strict=True)]
        self.kinds = np.array([block.kind for block in blocks for _ in block.groups], dtype=object)
        self.groups = np.array([name for block in blocks for name in block.groups], dtype=object)
        self.has_prior = np.array(
            [block.has_prior for block in blocks for _ in block.groups], dtype=bool
        )
        self.rests = np.array(
            [bool(b.adaptation and b.adaptation.rests) for b in blocks for _ in b.groups],
            dtype=bool,
        )
        self.adapts = any(block.adaptation for block in blocks)
        self.is_discrete = np.array([kind_named(kind).discrete for kind in self.kinds], dtype=bool)
        self.initial, self.spread = self.column("initial"), self.column("spread")
        self._is_log = self.column("is_logarithmic").astype(bool)
        self.lower, self.upper = self.to_x(self.column("lower")), self.to_x(self.column("upper"))
        self.widths: Floats = np.ones(len(self))  # each spread, over the one that its block states
        self._refuse_overlaps()

    def widened(self, widths: Floats) -> "Parameters":
        """The same with spreads that are `widths` times the stated ones, and `x` in those."""
        other, ratio = copy(self), widths / self.widths
        other.widths, other.spread = widths, self.spread * ratio
        other.lower, other.upper = self.lower / ratio, self.upper / ratio
        return other

    def __len__(self) -> int:
        return len(self.kinds)

    def column(self, name: str) -> Floats:
        """One of `Block`'s arrays, for all the blocks end to end."""
        return np.concatenate([np.zeros(0), *(getattr(block, name) for block in self.blocks)])

    def label(self, index: int | np.integer) -> str:
        """Such as `roughness cast-iron`."""
        return f"{self.kinds[index]} {self.groups[index]}"

    def _refuse_overlaps(self) -> None:
        """Leaks add up and factors multiply, but two values for one pipe would contradict."""
        setters: Mapping[str, list[int]] = {block.property: [] for block in self.blocks}
        for number, block in enumerate(self.blocks):
            if not block.is_factor and block.kind != "leak":
                for other in setters[block.property]:
                    if (self.blocks[other].covered & block.covered).any():
                        raise InputError(
                            f"entries {other} and {number} both set the {block.kind} of the same "
                            "element. Make one of them mode: factor, or select different elements."
                        )
                setters[block.property].append(number)

    def to_x(self, values: Floats) -> Floats:
        """The inverse of `values`."""
        log = self._is_log
        change = values - self.initial
        change[log] = np.log(values[log] / self.initial[log]) * self.initial[log]
        return np.asarray(change / self.spread)

    def values(self, x: Floats) -> Floats:
        """Each parameter's value or factor, in its own unit."""
        log, change = self._is_log, x * self.spread
        values = self.initial + change
        values[log] = self.initial[log] * np.exp(change[log] / self.initial[log])
        return np.where(self.is_discrete, values >= 0.5, values)

    def snapped(self, x: Floats) -> Floats:
        """`x` within its bounds, and with each discrete value at one of its two ends."""
        x = np.clip(x, self.lower, self.upper)
        return np.where(self.is_discrete, self.to_x(self.values(x)), x)

    def slopes(self, x: Floats) -> Floats:
        """d value / dx; 0 for a discrete value."""
        ratio = np.divide(self.values(x), self.initial, out=np.ones(len(x)), where=self._is_log)
        return np.asarray(self.spread * ratio * ~self.is_discrete)

    def _parts(self, values: Floats) -> tuple[dict[str, Floats], dict[int, Floats]]:
        """Each moved property before its factors, and each factor block's factor on every entry."""
        plain = {block.property: np.array(self.base[block.property]) for block in self.blocks}
        for block in self.blocks:
            if not block.is_factor:
                plain[block.property][block.covered] = 0.0
        factors = {}
        for number, (block, span) in enumerate(zip(self.blocks, self.slices, strict=True)):
            spread_out = block.membership @ values[span]
            if block.is_factor:
                factors[number] = np.where(block.covered, spread_out, 1.0)
            else:
                plain[block.property] += spread_out
        return plain, factors

    def properties(self, values: Floats) -> Properties:
        """All the network's properties, with these values in place."""
        moved, factors = self._parts(values)
        for number, factor in factors.items():
            moved[self.blocks[number].property] *= factor
        return {**self.base, **moved}

    def directions(self, values: Floats, slopes: Floats) -> Directions:
        """The derivative of each moved property, to whatever moves the values at `slopes`."""
        plain, factors = self._parts(values)
        columns: dict[str, list[csr_array]] = {name: [] for name in plain}
        for number, (block, span) in enumerate(zip(self.blocks, self.slices, strict=True)):
            scale = plain[block.property] if block.is_factor else np.ones(len(block.covered))
            for other, factor in factors.items():
                if other != number and self.blocks[other].property == block.property:
                    scale = scale * factor
            for name, parts in columns.items():
                if name == block.property:
                    parts.append(diags_array(scale) @ block.membership @ diags_array(slopes[span]))
                else:
                    parts.append(csr_array((len(plain[name]), len(block.groups))))
        return {name: csr_array(hstack(parts, format="csr")) for name, parts in columns.items()}
