"""A randomized number as a line or a curve.

A factor's values are levels, unless the formula computes with it, as `I(dose)`, `I(dose^2)`, `poly(dose, 2)` and
`log(dose)` do. It is then coded -1 at a low value and +1 at a high one, as a two-level factor is. So an effect is still
twice a coefficient, and a line's effect is its rise from low to high. The coding leaves the fitted values R's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from ..columns.factors import Factor
from ..errors import FacrerandError, listing
from ..formulas.categories import category_in
from ..formulas.evaluate import piece_of
from ..formulas.parse import Formula
from .study import Study

_HIGHEST_POWER = 6
# Points from the lowest setting to the highest, on which a function is compared with a polynomial.
_PROBES = 4 * _HIGHEST_POWER + 1


class Coding(NamedTuple):
    name: str
    low: float
    high: float

    def describe(self) -> str:
        return f"{self.name}: a number, coded -1 at {self.low:g} and +1 at {self.high:g}"


@dataclass(frozen=True, eq=False)
class Curve:
    """One function of a factor, as its share in a column. `by_level` has its value at each of the factor's levels."""

    name: str
    position: int
    label: str
    at: Callable[[np.ndarray], np.ndarray]
    by_level: np.ndarray
    indicator = False

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Where other factors are averaged over their levels, a number is at its centre."""
        own = positions[:, self.position]
        return np.where(np.isnan(own), 0, self.by_level[np.nan_to_num(own).astype(int)])


class Curves(NamedTuple):
    """The coding of each factor that is taken as a number, and the columns of each piece that uses one."""

    codings: dict[str, Coding]
    by_piece: dict[str, list[Curve]]


def curves_in(study: Study) -> Curves:
    formula, cells = study.formula, study.cells
    factor_in = {piece: name for piece in formula.pieces if (name := _only_factor(study, piece))}
    computed_with = {name for piece, name in factor_in.items() if category_in(piece, formula.spelling) is None}
    found = Curves({}, {})
    for position, factor in enumerate(cells.factors):
        if factor.name not in computed_with:
            continue
        pieces = [piece for piece, name in factor_in.items() if name == factor.name]
        _require_a_number(study, factor, pieces)
        levels = np.array(factor.levels, dtype=float)
        settings = pd.Series(levels[cells.codes[study.unit_cells[study.units.of_row], position]], study.data.index)
        coding = found.codings[factor.name] = _coding(factor.name, settings.to_numpy())
        functions = {piece: _functions(formula, piece, coding, settings) for piece in pieces}
        for piece, own in _as_plain_powers(formula, functions).items():
            labels = _labels(formula, piece, factor.name, len(own))
            found.by_piece[piece] = [Curve(factor.name, position, *each, each[1](levels)) for each in zip(labels, own)]
    return found


def _only_factor(study: Study, piece: str) -> str | None:
    spelling = study.formula.spelling
    variables = spelling.variables_in(piece)
    inside = [name for name in variables if name in study.cells.names]
    if inside and len(variables) > 1:
        raise FacrerandError(
            f"{spelling.restore(piece)!r} is a function of the factor {listing(inside)}, and uses several columns. "
            f"Write an interaction as {':'.join(variables)}."
        )
    return inside[0] if inside else None


def _require_a_number(study: Study, factor: Factor, pieces: list[str]) -> None:
    spelling = study.formula.spelling
    computed = next(piece for piece in pieces if category_in(piece, spelling) is None)
    if factor.centre is not None:
        fix = "Centre points show only the sum of the squares' effects, which is the table's curvature. Take it out."
    elif not factor.is_numeric:
        fix = "Its levels are not numbers. Write it plainly, order it with levels=, and compare it with contrast()."
    elif factor.name in spelling.marked_as_categories:
        fix = "The formula also takes it as categories. Write it one way: for a number, anova() tests the lack of fit."
    else:
        return
    _refuse(study.formula, computed, factor.name, fix)


def _refuse(formula: Formula, piece: str, name: str, fix: str) -> NoReturn:
    raise FacrerandError(f"{formula.spelling.restore(piece)!r} is a function of the factor {name}. {fix}")


def _coding(name: str, settings: np.ndarray) -> Coding:
    """The outermost values that were run often. Rare ones beyond them are axial points, or runs that went astray."""
    values, counts = np.unique(settings, return_counts=True)
    middle, margin = (values[0] + values[-1]) / 2, 1e-6 * np.ptp(values)
    below, above = (
        values[side & (2 * counts > counts[side].max())]
        for side in (values < middle - margin, values > middle + margin)
    )
    return Coding(name, below[0], above[-1])


def _functions(formula: Formula, piece: str, coding: Coding, settings: pd.Series) -> list[Callable]:
    """The piece's columns: polynomials in the coded number with a leading 1, or else one function from -1 to +1."""
    name, ends = coding.name, [coding.low, coding.high]
    observed = piece_of(formula, piece, {name: settings})
    evaluate = partial(_evaluated, formula, piece, name, settings.to_numpy())
    probes = np.linspace(settings.min(), settings.max(), _PROBES)
    polynomials = [] if observed.levels else [_polynomial(probes, column, ends) for column in evaluate(probes).T]
    exact = [each for each in polynomials if each is not None]
    if exact and len(exact) == len(polynomials):
        return [each if _is_orthogonal(piece) else each - each.coef[0] for each in exact]
    if len(polynomials) != 1 or not np.ptp(evaluate(np.array(ends))):
        fix = "Use a line, powers, poly(), or one function such as log(). To compare groups of levels, use contrast()."
        _refuse(formula, piece, name, fix)
    return [partial(_from_low_to_high, evaluate, ends)]


def _is_orthogonal(piece: str) -> bool:
    return piece.startswith("poly(") and "True" not in piece  # Its only switch is raw=.


def _evaluated(formula: Formula, piece: str, name: str, settings: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The piece at other values. Functions such as poly() learn from the study's own settings."""
    count, together = len(settings), pd.Series(np.concatenate([settings, values]))
    return piece_of(formula, piece, {name: together}, n_learned=count).columns.to_numpy()[count:]


def _from_low_to_high(evaluate: Callable, ends: list[float], values: np.ndarray) -> np.ndarray:
    low, high, *own = evaluate(np.concatenate([ends, values]))[:, 0]
    return (2 * np.array(own) - low - high) / (high - low)


def _polynomial(probes: np.ndarray, values: np.ndarray, ends: list[float]) -> Polynomial | None:
    """The polynomial of least degree through these points, if there is one."""
    for degree in range(1, _HIGHEST_POWER + 1):
        fitted = Polynomial.fit(probes, values, degree, domain=ends)
        if np.ptp(values) and np.abs(fitted(probes) - values).max() <= 1e-13 * np.abs(values).max():
            return fitted / fitted.coef[-1]
    return None


def _as_plain_powers(formula: Formula, functions: Mapping[str, list[Callable]]) -> dict[str, list[Callable]]:
    """Where all the lower powers are in the model too, x^2 may be the coded number's square, with the same fit.

    The lower powers' effects are then those at the centre. Otherwise they would be those at x = 0.
    """
    degrees = {
        piece: {each.degree() for each in own if isinstance(each, Polynomial)} for piece, own in functions.items()
    }
    terms = set(map(frozenset, formula.terms))

    def has_lower_powers(piece: str, degree: int) -> bool:
        partners = [term - {piece} for term in terms if piece in term]
        beside = [set().union(*(degrees[each] for each in degrees if others | {each} in terms)) for others in partners]
        return all(set(range(1, degree)) <= present for present in beside)

    def plain(piece: str, function: Callable) -> Callable:
        if (
            isinstance(function, Polynomial)
            and not _is_orthogonal(piece)
            and has_lower_powers(piece, function.degree())
        ):
            return Polynomial.basis(function.degree(), function.domain)
        return function

    return {piece: [plain(piece, each) for each in own] for piece, own in functions.items()}


def _labels(formula: Formula, piece: str, name: str, count: int) -> list[str]:
    written = written_as(formula, piece, name)
    if count > 1:
        return [f"{written}[{number}]" for number in range(1, count + 1)]
    return [written]


def written_as(formula: Formula, piece: str, name: str) -> str:
    """A piece as R prints it, except that a line goes by the factor's name."""
    written = formula.spelling.restore(piece.replace(" ** ", "^"))
    return name if written == f"I({name})" else written
