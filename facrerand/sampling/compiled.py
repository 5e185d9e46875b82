"""Whether the compiled kernels can run here. Asking loads numba, so callers ask only when they need it."""

import importlib
from functools import cache

from .problem import Layout
from .rounding import Rounder, cancel_cycles

_KERNEL_MODULES = ("dealing", "splitting", "swapping", "tables", "tabling")
# From this many blocks times cells, rounding a few tables in Python takes longer than compiling.
_LARGE_TABLE = 20_000
# Compiled code must save this many nanoseconds where NumPy would do, so that small studies never wait for it.
_WORTH_LOADING, _WORTH_COMPILING = 5e8, 1e8


@cache
def obstacle() -> str | None:
    """Why the kernels cannot run, or None if they can."""
    try:
        import numba

        if numba.config.DISABLE_JIT:
            return "NUMBA_DISABLE_JIT is set"
        for name in _KERNEL_MODULES:
            importlib.import_module(f"{__package__}.kernels.{name}")
    except Exception as error:  # A numba that does not fit its NumPy or its LLVM fails in many ways.
        return f"numba cannot be loaded ({' '.join(str(error).split())[:120]})"
    return None


def pays(nanoseconds_saved: float, loaded: bool) -> bool:
    """Whether a kernel is worth its wait, which is shorter if numba is `loaded` anyway."""
    return nanoseconds_saved > (_WORTH_COMPILING if loaded else _WORTH_LOADING) and not obstacle()


def rounder_for(layout: Layout) -> Rounder:
    """The two rounders give the same tables, so the choice is one of speed alone."""
    if layout.table is not None or layout.quotas[1].size < _LARGE_TABLE or obstacle():
        return cancel_cycles
    from .kernels.tables import compiled_rounder

    return compiled_rounder
