"""numba's disk cache, extended to notice a change in any pysso module that a kernel's module imports.

numba compiles callees and constants into their caller, but watches only the caller's file. It has no public way
to watch more, so this uses its internals, and `tests/runtime/test_kernel_cache.py` checks that they still work.
If they change, kernels are compiled afresh. numba's own cache is not a safe fallback, since it would serve stale code.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """One kernel's cache of machine code, kept beside the source or, if that is read-only, in the user's cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = (self._impl.locator.get_source_stamp(), _imports_digest(function.__module__))
        if not isinstance(vars(self).get("_cache_file"), IndexDataCacheFile):
            raise TypeError("numba keeps its index elsewhere, and would ignore the wider stamp")
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object, *rest: object, **named: object) -> object:
        """Return the cached machine code for a signature, or None if it cannot be loaded.

        Only numba's runtime is initialised. numba's own method also loads the compiler, which takes half a second.
        """
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context, *rest, **named)
        return None

    def save_overload(self, *given: object, **named: object) -> None:
        """Save compiled code. A failure, such as a full disk, is ignored, since it costs only another compilation."""
        with suppress(Exception):
            try:
                super().save_overload(*given, **named)
            except (AttributeError, ImportError):  # The old index names a class that has since been renamed.
                self.flush()
                super().save_overload(*given, **named)


@cache
def _imports_digest(module: str) -> str:
    """Return a digest of the source of a module, and of all in its package that it imports, directly or not.

    Only imports at the top level of a module are followed.
    """
    package, found, waiting = module.partition(".")[0], {}, [module]
    while waiting:
        name = waiting.pop()
        path = getattr(sys.modules.get(name), "__file__", None)
        if name not in found and name.partition(".")[0] == package and path:
            found[name], imported = _digest_and_imports(path)
            waiting += imported
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


@cache
def _digest_and_imports(path: str) -> tuple[str, list[str]]:
    """Return a source file's digest, and every name in its top-level imports that could be a module."""
    source, names = Path(path).read_text(encoding="utf-8"), []
    for origin, members, plain in _IMPORT.findall(source):
        names += [origin or plain, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))]
    return hashlib.sha256(source.encode()).hexdigest(), names
