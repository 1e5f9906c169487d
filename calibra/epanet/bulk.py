"""Call EPANET for many elements at once.

These functions, and those that call them, run as plain Python until there is enough work to pay
for loading numba. EPANET's own are passed by address, so that the machine code can be cached and
serves every build.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from calibra.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., object])

_CALLS_WORTH_COMPILING = 150_000  # this many through ctypes take as long as loading numba
_FEWEST_COMPILED = 8  # calls; compiled code gives up Python's lock, which is slow to get back
_calls_made = 0


def fastest(function: Function, calls: int) -> Function:
    """Return the function, compiled if that pays. It is about to make so many calls."""
    global _calls_made
    _calls_made += calls
    if calls < _FEWEST_COMPILED or not (
        "numba" in sys.modules or _calls_made > _CALLS_WORTH_COMPILING
    ):
        return function
    from calibra.epanet.compiled_calls import with_compiled_calls

    return with_compiled_calls(function)


@cache
def _at(address: int, *arguments: type) -> Callable[..., int]:
    return ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *arguments)(address)


def get_value(getter: int, handle: int, index: int, code: int, into: int) -> int:
    """Call a getter, which writes a double at the address `into`. Return EPANET's code."""
    return _at(getter, ctypes.c_int, ctypes.c_int, ctypes.c_void_p)(handle, index, code, into)


def set_value(setter: int, handle: int, index: int, code: int, value: float) -> int:
    """Call a setter, and return EPANET's code."""
    return _at(setter, ctypes.c_int, ctypes.c_int, ctypes.c_double)(handle, index, code, value)


def run_once(runner: int, handle: int, into: int) -> int:
    """Call a function that writes only a time, at the address `into`. Return EPANET's code."""
    return _at(runner, ctypes.c_void_p)(handle, into)


def get_values(getter: int, handle: int, elements: Ints, code: int, values: Floats) -> None:
    """Fill `values`, which must be contiguous, with one for each element."""
    first = values.ctypes.data
    for i in range(len(elements)):
        get_value(getter, handle, elements[i] + 1, code, first + 8 * i)


def set_values(setter: int, handle: int, elements: Ints, codes: Ints, values: Floats) -> int:
    """Set a value of each element, and return the highest of EPANET's codes."""
    worst = 0
    for i in range(len(elements)):
        worst = max(worst, set_value(setter, handle, elements[i] + 1, codes[i], values[i]))
    return worst
