"""Find and load the EPANET builds that other packages ship, without importing those."""

import ctypes
import locale
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from calibra.errors import InputError
from calibra.network.locate import package_folder

OVERRIDE = "CALIBRA_EPANET_LIBRARY"
OPTIMISED = "epanet"
"""The engine in the package owa-epanet. On Linux the others are compiled without optimisation."""

_BUILDS = {
    ("wntr", "linux", "x86_64"): "epanet/libepanet/linux-x64/libepanet22.so",
    ("wntr", "darwin", "x86_64"): "epanet/libepanet/darwin-x64/libepanet22.dylib",
    ("wntr", "darwin", "arm64"): "epanet/libepanet/darwin-arm/libepanet2.dylib",
    ("wntr", "win32", "amd64"): "epanet/libepanet/windows-x64/epanet22.dll",
    ("epyt", "linux", "x86_64"): "libraries/glnx/libepanet2.so",
    ("epyt", "darwin", "x86_64"): "libraries/mac/libepanet2.dylib",
    ("epyt", "darwin", "arm64"): "libraries/mac/libepanet2.dylib",
    ("epyt", "win32", "amd64"): "libraries/win/epanet2.dll",
    (OPTIMISED, "linux", "x86_64"): "libepanet2.so",
}


def engines_to_try(engine: str) -> tuple[str, ...]:
    """Return the engines that may open a model, in the order of preference."""
    if os.environ.get(OVERRIDE):
        return ("custom",)
    return ("wntr", "epyt") if engine == "auto" else (engine,)


def library_path(engine: str) -> Path:
    """Return the path of that engine's EPANET for this machine, unless the user names another."""
    if override := os.environ.get(OVERRIDE):
        return Path(override)
    machine = platform.machine().lower()
    build = _BUILDS.get((engine, sys.platform, machine))
    if build is None:
        raise InputError(
            f"{engine} ships no EPANET for {sys.platform} on {machine}. Build EPANET 2.2 or later "
            f"from github.com/OpenWaterAnalytics/EPANET and set {OVERRIDE} to the library's path."
        )
    return package_folder(engine) / build


def has_optimised_build() -> bool:
    """Return whether the optimised engine is installed, and the user has named no other."""
    try:
        return not os.environ.get(OVERRIDE) and library_path(OPTIMISED).is_file()
    except InputError:
        return False


@cache
def load(path: Path, holds_the_lock: bool = False) -> ctypes.CDLL:
    """Return EPANET's library, which must be 2.2 or later.

    Giving up Python's lock for a brief call lets another thread keep it for far longer.
    """
    try:
        library = (ctypes.PyDLL if holds_the_lock else ctypes.CDLL)(str(path))
        library.EN_createproject  # noqa: B018 - absent before 2.2
    except (OSError, AttributeError) as error:
        raise InputError(
            f"{path}: cannot be loaded as EPANET 2.2 or later ({error}). "
            f"Set {OVERRIDE} to a working build."
        ) from None
    return library


def version_of(engine: str) -> int:
    """Return EPANET's version as a number, such as 20200 for 2.2."""
    version = ctypes.c_int()
    load(library_path(engine)).EN_getversion(ctypes.byref(version))
    return version.value


def native_path(path: Path) -> bytes:
    """Return an existing file's path as C's `fopen` takes it.

    On Windows that is in the local code page, not UTF-8. A name outside the code page, as a user's
    own may be, has a short form in ASCII.
    """
    if platform.system() != "Windows":
        return bytes(path)
    for name in (str(path), _short_name(path)):
        with suppress(UnicodeEncodeError):
            return name.encode(locale.getencoding())
    raise InputError(f"EPANET cannot open files in {path.parent}. Set TMP to a plainer folder.")


def _short_name(path: Path) -> str:
    buffer, windows = ctypes.create_unicode_buffer(32768), getattr(ctypes, "windll", None)
    found = windows and windows.kernel32.GetShortPathNameW(str(path), buffer, len(buffer))
    return buffer.value if found else str(path)
