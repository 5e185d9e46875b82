"""Choose how each model is refitted, from its size alone. The three ways agree but for rounding."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..sampling import compiled
from ..sampling.chunks import Pulse
from .refit import Draws, Refit
from .refit_by_table import RefitByTable
from .viewing import View


@dataclass(frozen=True)
class _Team:
    """The refits with these `numbers` are done together. With a `view`, their units are larger groups."""

    numbers: list[int]
    view: View | None
    refit: Callable[[np.ndarray, Pulse], list[Draws]]


class Refitting:
    """Turns a chunk of draws into `Draws` for each of the refits."""

    def __init__(
        self, refits: Sequence[Refit], views: Sequence[View | None], n_draws: int, has_criterion: bool
    ) -> None:
        alike: list[list[int]] = []
        for number, refit in enumerate(refits):
            for numbers in alike:
                if views[numbers[0]] == views[number] and _same_model(refits[numbers[0]], refit):
                    numbers.append(number)
                    break
            else:
                alike.append([number])
        self.teams = [
            _Team(numbers, views[numbers[0]], _refit_for([refits[each] for each in numbers], n_draws, has_criterion))
            for numbers in alike
        ]

    def __call__(self, cells: np.ndarray, pulse: Pulse) -> list[Draws]:
        found: dict[int, Draws] = {}
        for team in self.teams:
            own_cells = cells if team.view is None else team.view(cells)
            found.update(zip(team.numbers, team.refit(own_cells, pulse)))
        return [found[number] for number in range(len(found))]


def _same_model(one: Refit, other: Refit) -> bool:
    """Whether two refits differ only in their outcomes."""

    def arrays(refit: Refit) -> list[np.ndarray]:
        rows = refit.rows
        return [rows.units, rows.block_lengths, refit.weights, refit.by_cell, rows.one, *rows.multipliers]

    def settings(refit: Refit) -> tuple:
        return refit.kind, refit.sharp, refit.groups, refit.regression.moving, len(refit.rows.multipliers)

    return settings(one) == settings(other) and all(map(np.array_equal, arrays(one), arrays(other)))


def _refit_for(refits: list[Refit], n_draws: int, has_criterion: bool) -> Callable[[np.ndarray, Pulse], list[Draws]]:
    model, count = refits[0], len(refits)
    plain, by_table = _plain_nanoseconds(model, count), _table_nanoseconds(model, count)
    saved = n_draws * (min(plain, by_table) - _by_cell_nanoseconds(model, count))
    if compiled.pays(saved, loaded=has_criterion):  # A criterion's draws load numba anyway.
        from .refit_by_cell import RefitByCell

        return RefitByCell(refits)
    return RefitByTable(refits) if by_table < plain else partial(_one_by_one, refits)


def _one_by_one(refits: list[Refit], cells: np.ndarray, pulse: Pulse) -> list[Draws]:
    return [refit(cells, pulse) for refit in refits]


# Each way's time for one draw of `count` outcomes, as fitted roughly to measurements. It is infinite where the way
# does not apply.


def _plain_nanoseconds(model: Refit, count: int) -> float:
    n_moving, n_columns, n_targets = len(model.by_cell), len(model.rows.multipliers), len(model.targets)
    for_a_row = 6 * (n_moving + n_targets) + 0.15 * n_moving * (2 * n_columns + n_targets - n_moving)
    for_a_row += 10 * model.has_blocks * n_moving
    return count * (len(model.rows.units) * for_a_row + 0.3 * n_moving**3)


def _table_nanoseconds(model: Refit, count: int) -> float:
    if model.kind not in ("HC2", "classical") or model.has_blocks or model.multipliers is not None:
        return math.inf
    n_moving, n_cells = model.by_cell.shape
    if len(model.rows.multipliers) > n_moving or model.regression.shortfalls:  # Some columns differ within a cell.
        return math.inf
    return len(model.rows.units) * (6 + 2 * count) + count * (5_000 + 15 * len(model.targets) * n_cells**2)


def _by_cell_nanoseconds(model: Refit, count: int) -> float:
    if model.kind == "Lenth" or model.rows.depth > 1 or model.rows.has_crossed_groups:
        return math.inf
    (n_moving, n_cells), n_columns = model.by_cell.shape, len(model.rows.multipliers)
    n_features = len({id(each) for each in model.rows.multipliers})
    n_outputs = count * model.n_versions + 2 * len(model.weights) + n_moving
    n_multipliers = len({id(model.rows.multipliers[number]) for number in model.regression.moving})
    for_a_row = 8 + n_features * (0.6 + 0.2 * n_multipliers) + n_outputs * (0.8 + 0.05 * n_features + model.has_blocks)
    for_a_cell = 20 * for_a_row + n_features * n_outputs + 0.4 * n_columns**2
    for_blocks = len(model.rows.block_lengths) * 14 * n_outputs
    return len(model.rows.units) * for_a_row + n_cells * for_a_cell + for_blocks + 0.1 * n_columns**3
