"""The map from a method's vector `x` to the properties of the network.

`x` is 0 at the start. It is the logarithm of a value's ratio to its start, or for a value that may
be 0 its difference from the start, and either way it is counted in units of the prior's spread.
So every kind looks alike to a method, and the prior's part of the objective is `Σ x²`.

Values set a property, factors multiply it, and what a fault adds is added.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from calibra.arrays import Bools, Floats, Ints
from calibra.derivatives.jacobian import Directions
from calibra.errors import InputError
from calibra.inverse.earlier import Earlier
from calibra.inverse.kinds import Kind, kind_named
from calibra.inverse.priors import Adaptation, FaultKind
from calibra.network.model import Network, Properties

_LEAST_RATIO = 1e-6  # stands in for a lower bound of 0 on a logarithmic value
_STATUS_SPREAD = 0.5  # half the way from closed to open, so that a switch costs two deviations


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
    has_prior: bool = True
    adaptation: Adaptation | None = None
    fault: FaultKind | None = None
    origin: float = 0.0  # a logarithm is that of the value's distance from here
    factor_limits: tuple[Floats, Floats] | None = None  # of the product of each entry's factors
    budget: Ints | None = None  # groups with the same number here share their upper bound

    @property
    def property(self) -> str:
        return kind_named(self.kind).property

    @cached_property
    def covered(self) -> Bools:
        return np.asarray(np.diff(self.membership.indptr) > 0)

    @cached_property
    def rests(self) -> bool:
        return bool(self.fault and self.fault.rests)

    @cached_property
    def entries(self) -> Ints:
        """Each group's first entry of the property."""
        by_group = self.membership.tocsc()
        return np.asarray(by_group.indices[by_group.indptr[:-1]])


def make_block(
    network: Network, base: Properties, kind_name: str, groups: Sequence[Group], choices: Choices
) -> Block:
    """Return the block of one study entry: its groups with their starts, bounds and priors."""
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
        factor_limits=_factor_limits(network, kind, given, choices) if is_factor else None,
    )


def _factor_limits(
    network: Network, kind: Kind, given: Floats, choices: Choices
) -> tuple[Floats, Floats]:
    """Return the stated bounds of a factor, or else those that keep each entry plausible."""
    if choices.bounds:
        return np.full(len(given), choices.bounds[0]), np.full(len(given), choices.bounds[1])
    sizes, place = np.unique(np.where(given, np.abs(given), 1.0), return_inverse=True)
    start = choices.initial or 1.0
    usual = [kind.plausible(network, size * start) for size in sizes.tolist()]
    low, high = np.sort([(one.low, one.high) for one in usual] / sizes[:, None]).T
    return low[place], high[place]


def _limits(
    network: Network,
    kind: Kind,
    given: Floats,
    shares: Floats,
    is_factor: bool,
    choices: Choices,
    group: Group,
) -> tuple[float, float, float, float]:
    """Return one group's start, its two bounds and its prior's standard deviation."""
    if is_factor:
        typical = float(np.abs(given).sum() / np.count_nonzero(given))
        start = 1.0 if choices.initial is None else choices.initial
        usual, unit = kind.plausible(network, typical * start or typical), typical
    else:
        start = float(given.sum() / shares.sum()) if choices.initial is None else choices.initial
        if kind.property == "emitter":  # it is the group's total that is plausible or not
            usual, unit = kind.plausible(network, start * shares.sum()), float(shares.sum())
        else:
            usual = kind.plausible(network, start)
            unit = 1.0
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
    if kind.discrete:
        return float(start >= 0.5), 0.0, 1.0, _STATUS_SPREAD
    if not spread or lower == upper:
        raise InputError(
            f"group '{group.name}' starts at 0, which gives it no scale. Give initial, or bounds."
        )
    return start, lower, upper, spread


class Parameters:
    def __init__(
        self,
        network: Network,
        base: Properties,
        blocks: Sequence[Block],
        hidden: Sequence[Block] = (),
        earlier: Earlier | None = None,
    ) -> None:
        """`network` has the patterns that they need. `hidden` faults are listed only if found."""
        self.network, self.base, self.blocks = network, base, [*blocks, *hidden]
        self.earlier = earlier or Earlier.nothing()  # a part of the prior
        self.listed = sum(len(block.groups) for block in blocks)
        sizes = [len(block.groups) for block in self.blocks]
        self.block_of = np.repeat(np.arange(len(sizes)), sizes)
        self.slices = [
            slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)
        ]

        def each(values: Sequence[object], dtype: type) -> np.ndarray:
            return np.array(values, dtype)[self.block_of]

        blocks = self.blocks
        self.kinds = each([block.kind for block in blocks], object)
        self.groups = np.array([name for block in blocks for name in block.groups], dtype=object)
        self.has_prior = each([block.has_prior for block in blocks], bool)
        self.rests = each([block.rests for block in blocks], bool)
        self.is_discrete = each([kind_named(block.kind).discrete for block in blocks], bool)
        self.adapts = any(block.adaptation for block in blocks)
        self.initial, self.spread = self.column("initial"), self.column("spread")
        self._is_log = self.column("is_logarithmic").astype(bool)
        self._origin = each([block.origin for block in blocks], float)
        self.is_throttle = self._origin != 0  # its logarithm is that of one more than its loss
        self.lower, self.upper = self.to_x(self.column("lower")), self.to_x(self.column("upper"))
        self._refuse_overlaps()

    def __len__(self) -> int:
        return len(self.kinds)

    def column(self, name: str) -> Floats:
        """Return one of `Block`'s arrays, for all the blocks end to end."""
        return np.concatenate([np.zeros(0), *(getattr(block, name) for block in self.blocks)])

    @cached_property
    def entries(self) -> Ints:
        """Each one's first entry of its property: its element, if it has only one."""
        return np.concatenate([np.zeros(0, dtype=int), *(block.entries for block in self.blocks)])

    def knowing(self, earlier: Earlier) -> "Parameters":
        """Return the same parameters, with the evidence of earlier runs."""
        count = int(self.block_of[self.listed - 1]) + 1
        return Parameters(
            self.network, self.base, self.blocks[:count], self.blocks[count:], earlier
        )

    def label(self, index: int | np.integer) -> str:
        """Return a parameter's name in words, such as `the roughness of cast-iron`."""
        kind, group = self.kinds[index].replace("_", " "), str(self.groups[index])
        by, _, value = group.partition(" ")
        if group == "all":
            return f"the overall {kind}"
        is_a_class = by in ("roughness", "diameter") and value
        return f"the {kind} of {f'pipes whose {by} was {value}' if is_a_class else group}"

    def _refuse_overlaps(self) -> None:
        """Leaks add up and factors multiply, but two values for one pipe would contradict."""
        setters: Mapping[str, list[int]] = {block.property: [] for block in self.blocks}
        for number, block in enumerate(self.blocks):
            if not (block.is_factor or block.rests) and block.kind != "leak":
                for other in setters[block.property]:
                    if (self.blocks[other].covered & block.covered).any():
                        raise InputError(
                            f"entries {other} and {number} both set the {block.kind} of the same "
                            "element. Make one of them mode: factor, or select different elements."
                        )
                setters[block.property].append(number)

    def to_x(self, values: Floats) -> Floats:
        """Return the `x` of these values, which is the inverse of `values`."""
        log, change = self._is_log, values - self.initial
        start = (self.initial - self._origin)[log]
        change[log] = np.log((values - self._origin)[log] / start) * start
        return np.asarray(change / self.spread)

    def values(self, x: Floats) -> Floats:
        """Return each parameter's value or factor, in its own unit."""
        log, change = self._is_log & (x != 0), x * self.spread
        values, start = self.initial + change, (self.initial - self._origin)[log]
        values[log] = self._origin[log] + start * np.exp(change[log] / start)
        return np.where(self.is_discrete, values >= 0.5, values)

    def snapped(self, x: Floats) -> Floats:
        """Return `x` within its bounds, and with each discrete value at one of its two ends."""
        x = np.clip(x, self.lower, self.upper)
        return np.where(self.is_discrete, self.to_x(self.values(x)), x)

    def slopes(self, x: Floats) -> Floats:
        """Return the derivative of each value to its `x`."""
        now, start = self.values(x) - self._origin, self.initial - self._origin
        return np.asarray(
            self.spread * np.divide(now, start, out=np.ones(len(x)), where=self._is_log)
        )

    def _parts(self, values: Floats) -> tuple[dict[str, Floats], dict[int, Floats]]:
        """Return each moved property before its factors, and each block's factors by entry."""
        plain = {block.property: np.array(self.base[block.property]) for block in self.blocks}
        for block in self.blocks:
            if not (block.is_factor or block.rests):
                plain[block.property][block.covered] = 0.0
        factors = {}
        for number, (block, span) in enumerate(zip(self.blocks, self.slices, strict=True)):
            spread_out = block.membership @ (values[span] - block.initial * block.rests)
            if block.is_factor:
                factors[number] = np.where(block.covered, spread_out, 1.0)
            else:
                plain[block.property] += spread_out
        return plain, factors

    @cached_property
    def _limits(self) -> dict[str, tuple[Floats, Floats]]:
        """The widest limits, by property, that any of an entry's factors allows their product."""
        limits: dict[str, tuple[Floats, Floats]] = {}
        for block in self.blocks:
            if block.factor_limits:
                low, high = (np.where(block.covered, end, np.nan) for end in block.factor_limits)
                earlier = limits.get(block.property, (low, high))
                limits[block.property] = np.fmin(low, earlier[0]), np.fmax(high, earlier[1])
        return limits

    def _product(self, name: str, factors: Mapping[int, Floats]) -> tuple[Floats, Floats]:
        """Return the product of a property's factors, as it is and within its limits."""
        parts = [one for number, one in factors.items() if self.blocks[number].property == name]
        product, (low, high) = np.prod(parts, axis=0), self._limits.get(name, (np.nan, np.nan))
        return product, np.fmin(np.fmax(product, low), high)

    def properties(self, values: Floats) -> Properties:
        """Return all the network's properties, with these values in place."""
        moved, factors = self._parts(values)
        return {**self.base} | {
            name: moved[name] * self._product(name, factors)[1] for name in moved
        }

    def at_limits(self, values: Floats) -> dict[str, int]:
        """Return, by property, how many entries have their factors' product held at a limit."""
        factors = self._parts(values)[1]
        counts = {
            name: int((~np.isclose(*self._product(name, factors))).sum()) for name in self._limits
        }
        return {name: count for name, count in counts.items() if count}

    def directions(
        self, values: Floats, slopes: Floats, columns: Ints | None = None, is_limited: bool = True
    ) -> Directions:
        """Return each moved property's derivative, to whatever moves the values at `slopes`.

        `columns` are the values wanted, in order. An entry that its limit holds does not move.
        """
        plain, factors = self._parts(values)
        columns = np.arange(len(self)) if columns is None else columns
        parts: dict[str, list[tuple[Floats, Ints, Ints]]] = {}
        for number in np.unique(self.block_of[columns]).tolist():
            block, places = self.blocks[number], np.flatnonzero(self.block_of[columns] == number)
            product, limited = self._product(block.property, factors)
            scale = limited * np.ones(len(block.covered))
            if block.is_factor:
                others = {other: factor for other, factor in factors.items() if other != number}
                scale = plain[block.property] * self._product(block.property, others)[0]
                scale = scale * (np.isclose(product, limited) | (not is_limited))
            place_of = np.full(len(block.groups), -1)
            place_of[columns[places] - self.slices[number].start] = places
            members = block.membership
            entries = np.repeat(np.arange(len(scale)), np.diff(members.indptr))
            sizes = scale[entries] * members.data * slopes[self.slices[number]][members.indices]
            is_moved = (place_of[members.indices] >= 0) & (sizes != 0)
            parts.setdefault(block.property, []).append(
                (sizes[is_moved], entries[is_moved], place_of[members.indices[is_moved]])
            )
        result = {}
        for name, triplets in parts.items():
            sizes, entries, places = map(np.concatenate, zip(*triplets, strict=True))
            result[name] = csr_array((sizes, (entries, places)), (len(plain[name]), len(columns)))
        return result
