"""A cache of machine code that watches every file of a kernel. It rests on Numba's private names."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

_NEEDED = {
    caching.IndexDataCacheFile: ("_load_index",),
    caching.FunctionCache: ("_load_overload", "_guard_against_spurious_io_errors"),
}
if not all(hasattr(kind, name) for kind, names in _NEEDED.items() for name in names):
    raise ImportError("this version of Numba keeps its cache in another way")


class _Index(caching.IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> Any:
        # Numba reads the types in an index before its stamp, and another version's types may be gone.
        try:
            return super()._load_index()
        except Exception:
            return {}


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's own cache watches only the kernel's file, and would keep stale code from the others."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._cache_file = _Index(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load all that it needs to compile, SciPy included. Machine code needs only this.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk the kernel still runs
            super().save_overload(signature, code)
