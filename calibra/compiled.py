"""The decorator for hot loops."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from calibra.files import private_cache

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering lets loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, object] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def compiled(function: Function) -> Function:
    """Compile with numba on first use, and keep the machine code on disk."""
    try:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    except RuntimeError:  # a read-only install and no home: numba found nowhere to cache
        setattr(numba.config, "CACHE_DIR", str(private_cache("numba")))  # noqa: B010
        return cast(Function, numba.njit(**_OPTIONS)(function))
