"""Call one of EPANET's getters or setters for many elements, from compiled code.

Functions are passed by address, so that the machine code can be cached and serves both builds.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from calibra.arrays import Floats, Ints
from calibra.compiled import compiled


@intrinsic
def _call(
    _: object,
    address: types.Type,
    handle: types.Type,
    index: types.Type,
    code: types.Type,
    last: types.Type,
) -> tuple[object, Callable[..., ir.Value]]:
    """`int f(void *handle, int index, int code, last)`, where `last` is a double or an address."""
    last_type = types.float64 if isinstance(last, types.Float) else types.intp

    def generate(
        _context: object, builder: ir.IRBuilder, _signature: object, values: list[ir.Value]
    ) -> ir.Value:
        prototype = ir.FunctionType(ir.IntType(32), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), values[1:])

    return types.int32(types.intp, types.intp, types.int32, types.int32, last_type), generate


_invoke: Callable[..., int] = _call


@compiled
def get_values(getter: int, handle: int, elements: Ints, code: int) -> Floats:
    """One value for each element, from the EPANET function at the address `getter`."""
    values = np.zeros(len(elements))
    for i in range(len(elements)):
        _invoke(getter, handle, elements[i] + 1, code, values.ctypes.data + 8 * i)
    return values


@compiled
def set_values(setter: int, handle: int, elements: Ints, codes: Ints, values: Floats) -> int:
    """Returns the highest of EPANET's return codes."""
    worst = 0
    for i in range(len(elements)):
        worst = max(worst, _invoke(setter, handle, elements[i] + 1, codes[i], values[i]))
    return worst
