"""Compiled kernels on disk, kept only as long as they can be trusted.

numba's own cache notices changes only in the file that holds a kernel's entry point, and lets a full
disk or a damaged file stop the program. This one names its files after all the package's sources,
checks what it loads, and on any trouble leaves the kernel to be compiled afresh.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from ...version import __version__


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256(__version__.encode())
    for source in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class _CheckedFiles(caching.IndexDataCacheFile):
    """Damaged machine code may still unpickle, and would then crash or miscalculate."""

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        digest, content = super().load(key) or (None, b"")
        return pickle.loads(content) if digest == hashlib.sha256(content).digest() else None


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = _sources_digest()
        self._cache_file = _CheckedFiles(self.cache_path, f"{self._impl.filename_base}.{digest}", digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file may raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
