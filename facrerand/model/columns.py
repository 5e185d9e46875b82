"""The model's columns. Each is a function of the cell times a function of the unit.

A draw rebuilds a column by looking up the first in its own cells. The same two functions, evaluated at other
levels and other covariates, give means, contrasts and predictions.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..formulas.evaluate import Piece
from ..linear import centred, column_scales
from ..memory import require_memory
from ..treatments.cells import Cells, Effect
from .curves import Curve, Curves
from .terms import Part, Term

# A row of *positions* has each factor's level number. A two-level factor may stand between 0 and 1, as a centre
# point does, and this value means "averaged over the factor's levels".
AVERAGED = np.nan
CURVATURE = "curvature"


@dataclass(frozen=True)
class Level:
    """One factor's share in a column: `number` against the first of `among`, or else its indicator."""

    name: str
    position: int
    number: int
    among: tuple[int, ...]
    two_level: bool
    indicator: bool = False

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Twice a coefficient on these is a level less the first. With two levels they are ±1."""
        own, share = positions[:, self.position], 1 / len(self.among)
        nearness = (own if self.number else 1 - own) if self.two_level else own == self.number
        chosen = np.where(np.isnan(own), share, nearness)
        return chosen if self.indicator else 2 * (chosen - share)


@dataclass(frozen=True)
class Pick:
    """One covariate's share in a column: one of its columns, or the indicator of one of its levels."""

    code: str
    number: int
    indicator: bool = False

    def values(self, pieces: Mapping[str, Piece]) -> np.ndarray:
        piece = pieces[self.code]
        return (
            np.asarray(piece.codes == self.number, float)
            if self.indicator
            else piece.columns.iloc[:, self.number].to_numpy()
        )


@dataclass(frozen=True, eq=False)
class Column:
    """`by_cell` is None without factors, and `by_row` without covariates.

    Except in an effect, `by_row` is centred on the analysed rows and divided by `scale`.
    """

    label: str
    part: Part
    levels: tuple[Level | Curve, ...]
    picks: tuple[Pick, ...]
    by_cell: np.ndarray | None
    by_row: np.ndarray | None = None
    centre: float = 0.0
    scale: float = 1.0
    # For the curvature column, the positions of the factors that have a centre.
    centred_factors: tuple[int, ...] = ()

    @property
    def term(self) -> str:
        return self.part.term.label

    @property
    def is_effect(self) -> bool:
        return self.part.is_effect

    @property
    def is_moderator(self) -> bool:
        """Whether the coefficient says how an effect changes with a covariate."""
        return not self.is_effect and any(not level.indicator for level in self.levels)

    @property
    def is_curve(self) -> bool:
        return any(isinstance(level, Curve) for level in self.levels)

    @property
    def effect(self) -> Effect:
        return tuple(level.name for level in self.levels)

    def values(self, row_cells: np.ndarray) -> np.ndarray:
        values = np.ones(len(row_cells)) if self.by_cell is None else self.by_cell[row_cells]
        return values if self.by_row is None else values * self.by_row

    def factors(self, cells: Cells) -> list[str]:
        return [*self.effect, *(cells.names[position] for position in self.centred_factors)]

    def at_levels(self, positions: np.ndarray, numbers: Mapping[str, np.ndarray] | None = None) -> np.ndarray:
        """The function of the cell. Twice the curvature's coefficient is the corners' mean less the centre's.

        With `numbers`, the factors that are fitted as curves take those values, which need not be levels.
        """
        if self.centred_factors:
            return -2.0 * (positions[:, self.centred_factors] == 0.5).all(axis=1)
        shares = (
            level.at(numbers[level.name]) if numbers and isinstance(level, Curve) else level.values(positions)
            for level in self.levels
        )
        return math.prod(shares, start=np.ones(len(positions)))

    def at_covariates(self, pieces: Mapping[str, Piece]) -> np.ndarray:
        """The function of the unit, for other rows than the analysed ones."""
        subgroup, product = self.products(pieces)
        return (subgroup * (product - self.centre) if self.levels else subgroup * product - self.centre) / self.scale

    def products(self, pieces: Mapping[str, Piece]) -> tuple[np.ndarray, np.ndarray]:
        """The product of the indicators among the picks, and that of the others."""
        subgroup, product = (
            math.prod((pick.values(pieces) for pick in self.picks if pick.indicator == kind), start=np.ones(1))
            for kind in (True, False)
        )
        return subgroup, product


def columns_of(
    parts: Sequence[Part],
    cells: Cells,
    curves: Curves,
    pieces: Mapping[str, Piece],
    n_rows: int,
    weights: np.ndarray | None,
) -> list[Column]:
    """Effects, then covariates, then their interactions. Covariates are centred with these `weights`."""
    width = sum(_most_columns(part, cells, curves, pieces) for part in parts)
    limits.require_at_most(width, limits.COLUMNS, "columns in the model", "Use fewer terms.")
    limits.require_at_most(width * n_rows, limits.ARRAY_ENTRIES, "values in the model", "Use fewer terms.")
    require_memory(width * n_rows, f"a model of {width:,} columns", "Use fewer terms, or pass groups as blocks=.")
    columns, standardized = [], {}
    for part in sorted(parts, key=lambda part: (not part.is_effect, bool(part.factors))):
        for levels, picks in itertools.product(_levels(part, cells, curves), _picks(part, pieces)):
            column = Column(_label(levels, picks, cells, pieces), part, levels, picks, None)
            if levels:
                column = replace(column, by_cell=column.at_levels(cells.positions))
            if picks:
                # Columns with the same covariates share one array, which the refits rely on to stay small.
                key = picks, bool(levels) and any(pick.indicator for pick in picks)
                if key not in standardized:
                    standardized[key] = _standardized(column, pieces, n_rows, weights)
                column = replace(column, **standardized[key])
            columns.append(column)
    if cells.at_centre.any():
        columns.insert(sum(column.is_effect for column in columns), _curvature(cells))
    return columns


def _curvature(cells: Cells) -> Column:
    """It fits the centre points by themselves, so that the effects come from the corners alone."""
    centred_factors = tuple(number for number, factor in enumerate(cells.factors) if factor.centre is not None)
    part = Part(Term(CURVATURE, (), (), frozenset()), frozenset())
    column = Column(CURVATURE, part, (), (), None, centred_factors=centred_factors)
    return replace(column, by_cell=column.at_levels(cells.positions))


def _most_columns(part: Part, cells: Cells, curves: Curves, pieces: Mapping[str, Piece]) -> int:
    outer = [cells.names.index(name) for name in part.factors if name in part.by_level]
    counts = [
        len(curves.by_piece[name]) if name in part.term.curves else len(cells.factor(name).levels) - 1
        for name in part.factors
        if name not in part.by_level
    ]
    counts += [pieces[code].columns.shape[1] + (code in part.by_level) for code in part.covariates]
    if outer:  # Nested columns exist only where there are cells.
        return min(math.prod(counts) * len(np.unique(cells.codes[:, outer], axis=0)), len(cells) * max(counts))
    return math.prod(counts)


def _levels(part: Part, cells: Cells, curves: Curves) -> Iterator[tuple[Level | Curve, ...]]:
    """A nested factor is compared among the levels that occur with the outer ones, as they may be its own."""
    cells = cells.corners
    position = {name: cells.names.index(name) for name in part.factors if name not in part.term.curves}
    every = {name: tuple(range(len(cells.factor(name).levels))) for name in position}
    two_level = {name: len(numbers) == 2 for name, numbers in every.items()}
    outer = [name for name in part.factors if name in part.by_level]
    outer_codes = cells.codes[:, [position[name] for name in outer]]
    for numbers in sorted(set(map(tuple, outer_codes.tolist()))):
        fixed = [
            Level(name, position[name], number, every[name], two_level[name], True)
            for name, number in zip(outer, numbers)
        ]
        present = cells.codes[(outer_codes == numbers).all(axis=1)]
        choices: list[Sequence[Level | Curve]] = []
        for name in (name for name in part.factors if name not in outer):
            if name in part.term.curves:
                choices.append(curves.by_piece[name])
                continue
            among = tuple(np.unique(present[:, position[name]]).tolist())
            choices.append([Level(name, position[name], number, among, two_level[name]) for number in among[1:]])
        yield from ((*fixed, *inner) for inner in itertools.product(*choices))


def _picks(part: Part, pieces: Mapping[str, Piece]) -> list[tuple[Pick, ...]]:
    """In patsy's order, with the first covariate changing fastest."""
    choices = [
        [Pick(code, number, True) for number in range(len(pieces[code].levels))]
        if code in part.by_level
        else [Pick(code, number) for number in range(pieces[code].columns.shape[1])]
        for code in part.covariates
    ]
    return [picks[::-1] for picks in itertools.product(*choices[::-1])]


def _label(levels: Sequence[Level | Curve], picks: Sequence[Pick], cells: Cells, pieces: Mapping[str, Piece]) -> str:
    factors = []
    for level in levels:
        if isinstance(level, Curve):
            factors.append(level.label)
            continue
        labels = cells.factor(level.name).levels
        plain = len(labels) == 2 and not level.indicator
        factors.append(level.name if plain else f"{level.name}[{labels[level.number]}]")
    covariates = []
    for pick in picks:
        piece = pieces[pick.code]
        name = f"{piece.name}[{piece.levels[pick.number]}]" if pick.indicator else piece.columns.columns[pick.number]
        covariates.append(name)
    subgroups_only = all(pick.indicator for pick in picks)
    return ":".join(covariates + factors if subgroups_only else factors + covariates)


def _standardized(column: Column, pieces: Mapping[str, Piece], n_rows: int, weights: np.ndarray | None) -> dict:
    """Centring makes each effect an average over the analysed units, or over its subgroup."""
    subgroup, product = (np.broadcast_to(each, n_rows) for each in column.products(pieces))
    if column.is_effect:
        return {"by_row": np.array(subgroup)}
    if column.levels and subgroup.any():
        among, centre = subgroup, product[subgroup > 0].mean()
        values = subgroup[:, None] * centred(product[:, None], subgroup.astype(np.intp))
    else:
        among, centre = np.ones(n_rows), (subgroup * product).mean()
        values = centred((subgroup * product)[:, None])
    if weights is not None:
        shift = np.average(values[:, 0], weights=weights * among)
        centre, values = centre + shift, values - shift * among[:, None]
    scale = column_scales(values)[0] / math.sqrt(n_rows)
    return {"by_row": values[:, 0] / scale, "centre": centre, "scale": scale}
