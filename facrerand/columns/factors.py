"""A factor's levels in order. Which level is low sets the sign of every effect."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arguments import is_number
from ..errors import FacrerandError, quoted, suggestion
from .values import as_labels, as_variable, distinct_values, label_key, plain, refuse_missing, rows_named

_NATURAL_ORDERS = (
    ("low", "medium", "high"),
    ("no", "yes"),
    ("n", "y"),
    ("off", "on"),
    ("control", "treatment"),
    ("absent", "present"),
    ("-", "+"),
    ("false", "true"),
)
# The level number of a two-level factor's midpoint.
CENTRE = 2


@dataclass(frozen=True)
class Factor:
    """`centre` is the midpoint of a two-level factor that has centre points. It is not one of the `levels`."""

    name: str
    levels: tuple[Any, ...] = (-1, 1)
    centre: float | None = None

    @property
    def settings(self) -> tuple[Any, ...]:
        """Every value that a run can have, by level number."""
        return self.levels if self.centre is None else (*self.levels, self.centre)

    @property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.levels))

    def describe(self) -> str:
        if len(self.levels) > 2:
            return f"{self.name}: {', '.join(map(str, self.levels[1:]))}, each against {self.levels[0]}"
        centre = "" if self.centre is None else f", centre (0) = {self.centre}"
        return f"{self.name}: low (-1) = {self.levels[0]}, high (+1) = {self.levels[1]}{centre}"

    @cached_property
    def _numbers(self) -> dict[str | None, int]:
        return {label_key(level): number for number, level in enumerate(self.settings)}

    def level_number(self, value: Any) -> int | None:
        key = label_key(value)
        # Files turn True and False into 1 and 0, and back.
        twin = {"0": "false", "1": "true", "false": "0", "true": "1"}.get(key)
        return self._numbers.get(key, self._numbers.get(twin))

    def codes(self, series: pd.Series, fix: str = "Correct the column or the levels.") -> np.ndarray:
        """Each row's level number, -1 where the row is empty."""
        rows, values = distinct_values(series)
        numbers = [self.level_number(value) for value in values]
        unknown = [index for index, number in enumerate(numbers) if number is None and (rows == index).any()]
        if unknown:
            raise FacrerandError(
                f"Column {self.name!r} holds {quoted(values[index] for index in unknown)} "
                f"({rows_named(series.index, np.isin(rows, unknown))}), which disagrees with the factor's "
                f"levels, {quoted(self.settings)}. {fix}"
            )
        return np.array([*(-1 if number is None else number for number in numbers), -1])[rows]

    def complete_codes(self, series: pd.Series) -> np.ndarray:
        codes = self.codes(series)
        known = pd.Series(codes, index=series.index).where(codes >= 0)
        refuse_missing({self.name: known}, "Every unit needs a level of every factor.")
        return codes


def declared_factors(levels: object, names: Sequence[str]) -> dict[str, Factor]:
    """The factors that a `levels=` argument describes."""
    if levels is None:
        return {}
    if not isinstance(levels, Mapping):
        raise FacrerandError(f"levels must be a mapping such as {{'A': ('low', 'high')}}; got {levels!r}.")
    factors = {}
    for name, given in levels.items():
        if name not in names:
            raise FacrerandError(f"levels names {name!r}, which is not a factor. {suggestion(name, names)}")
        ordered = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset | Mapping)
        values = list(given) if ordered else []
        usable = all(pd.api.types.is_scalar(value) and not pd.isna(value) for value in values)
        keys = {label_key(value) for value in values} - {""}
        if not usable or len(values) < 2 or len(keys) < len(values):
            raise FacrerandError(
                f"The levels of {name!r} must be a list of two or more different labels, lowest first, "
                f"such as ('low', 'high'); got {given!r}."
            )
        limits.require_at_most(len(values), limits.LEVELS, f"levels of {name!r}", "Use fewer.")
        factors[name] = Factor(name, tuple(plain(value) for value in values))
    return factors


def natural_order(levels: Sequence[Any]) -> list[Any] | None:
    """The levels in order, if they are words such as low and high."""
    keys = {label_key(level) for level in levels}
    order = next((order for order in _NATURAL_ORDERS if keys <= set(order)), None)
    return sorted(levels, key=lambda level: order.index(label_key(level))) if order else None


def observed_factor(series: pd.Series) -> Factor:
    """The factor that a column of given data holds."""
    values, labels = as_variable(series, labels_allowed=True), as_labels(series)
    if series.dtype.kind in "bmM" or values.isna().sum() > labels.isna().sum():
        # Keep True and False as they are, and a "-" among doses as a level.
        values = labels
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = list(values.cat.categories)
    else:
        levels = sorted(values.dropna().unique())
    fix = "If it was not randomized, name the columns that were with factors=."
    limits.require_at_most(len(levels), limits.LEVELS, f"levels of the factor {series.name!r}", fix)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        levels = natural_order(levels) or levels
    if len(levels) < 2:
        raise FacrerandError(
            f"The factor {series.name!r} has fewer than two levels in the data, so it has no effect to "
            "estimate. Take it out of the formula."
        )
    return Factor(str(series.name), tuple(plain(level) for level in levels))
