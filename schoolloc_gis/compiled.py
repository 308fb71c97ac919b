"""The decorator for hot loops: compiled by numba, cached on disk, GIL released."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from schoolloc_gis.machine import compiled_folder, source_fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose damaged files and full disk cost only the time to compile again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except PermissionError:  # on Windows, another process is replacing the file just now
            return None
        except Exception:  # noqa: BLE001 (unpickling a damaged file can raise anything)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Saving reads the index first, which is still damaged if it could not be replaced.
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes no array.

    It counts no references to its arguments, which in a tight loop takes longer than the work.
    """
    return _compiled(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """As `lean_kernel`, for a function that only others of these two kinds call.

    It becomes a part of them, and needs no cache nor any way in from Python.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))


def _compiled(function: Function, **options: bool) -> Function:
    compile_ = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    compiled = compile_(function)
    # numba notices a change only in a function's own file, and would go on running old copies of
    # kernels from other files. So each module caches under a name drawn from all that it imports.
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(compiled_folder() / source_fingerprint(function.__module__))
    try:
        # Where numba finds no folder that it may write to, each run compiles for itself.
        with suppress(RuntimeError, OSError):
            compiled._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    return cast(Function, compiled)
