"""Teach numba to call EPANET's functions by their addresses, as `bulk` does through ctypes."""

from collections.abc import Callable
from functools import cache, wraps

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, register_jitable, type_callable

from calibra.compiled import compiled
from calibra.epanet import bulk


def _declare(function: Callable[..., int], *arguments: types.Type) -> None:
    """Let compiled code call `int f(void *handle, arguments)` as `function(address, handle, …)`."""
    signature = types.int32(types.intp, types.intp, *arguments)

    @wraps(function)
    def typer(*_: types.Type) -> object:
        return signature

    def generate(
        _context: object, builder: ir.IRBuilder, _signature: object, values: list[ir.Value]
    ) -> ir.Value:
        prototype = ir.FunctionType(ir.IntType(32), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), values[1:])

    type_callable(function)(lambda _: typer)
    lower_builtin(function, *signature.args)(generate)


_declare(bulk.get_value, types.int32, types.int32, types.intp)
_declare(bulk.set_value, types.int32, types.int32, types.float64)
_declare(bulk.run_once, types.intp)
register_jitable(bulk.get_values)

with_compiled_calls = cache(compiled)
