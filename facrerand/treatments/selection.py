"""Which combinations a design runs: all of them, a fraction written or chosen, or a Plackett-Burman design."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arguments import is_integer
from ..columns.factors import Factor
from ..errors import FacrerandError
from .cells import Cells, Effect
from .choice import choose_generators
from .fractions import Generator, build_cells
from .irregular import keeps_apart
from .plackett_burman import RUNS, plackett_burman


@dataclass(frozen=True, eq=False)
class Selection:
    """One replicate runs each cell `counts` times. A design that is not `regular` has no generators."""

    cells: Cells
    counts: np.ndarray
    generators: tuple[Generator, ...]
    regular: bool


def select_cells(
    factors: Sequence[Factor], effects: Sequence[Effect], generators: tuple[Generator, ...], runs: Any, resolution: Any
) -> Selection:
    if runs is not None or resolution is not None:
        if generators:
            raise FacrerandError(
                "generators= already fixes the fraction. Leave out either it, or runs= and resolution=."
            )
        if is_integer(runs) and runs in RUNS:
            return _plackett_burman(factors, effects, int(runs), resolution)
        if runs is not None and (not is_integer(runs) or runs < 2 or int(runs).bit_count() != 1):
            raise FacrerandError(
                f"runs must be a power of two, or 12, 20 or 24 for a Plackett-Burman design; got {runs!r}. It counts "
                "the combinations in one replicate. Give the total number of runs as data=."
            )
        generators = choose_generators(factors, runs=runs, resolution=resolution, effects=effects)
    cells = build_cells(factors, generators)
    return Selection(cells, np.ones(len(cells), dtype=np.int64), generators, regular=True)


def _plackett_burman(factors: Sequence[Factor], effects: Sequence[Effect], runs: int, resolution: Any) -> Selection:
    if resolution is not None and (not is_integer(resolution) or resolution != 3):
        raise FacrerandError(
            f"runs={runs} is a Plackett-Burman design, which promises only resolution 3; got {resolution!r}. "
            "Leave out runs= or resolution=."
        )
    cells, counts = plackett_burman(factors, runs)
    wanted = list(dict.fromkeys([*((name,) for name in cells.names), *effects]))
    if keeps_apart(cells, wanted):
        return Selection(cells, counts, (), regular=False)
    sizes = [size for size in RUNS if size > runs and keeps_apart(plackett_burman(factors, size)[0], wanted)]
    with suppress(FacrerandError):
        sizes.append(2 ** (len(factors) - len(choose_generators(factors, resolution=3, effects=effects))))
    fix = f"Use runs={min(sizes)}, or name" if sizes else "Name"
    raise FacrerandError(
        f"The Plackett-Burman design of {runs} runs cannot keep the main effects and the formula's interactions "
        f"apart. {fix} fewer interactions."
    )
