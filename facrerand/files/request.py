"""What a caller asks of the reader: the user's options, checked, and what the package knows of the table."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ..arguments import is_integer, one_of
from ..columns.values import tidy_text
from ..errors import FacrerandError

SkipRows = int | Iterable[int] | Callable[[int], bool] | None


@dataclass(frozen=True, eq=False)
class Request:
    """`used` lists the columns that a call will compute with, or is None if that is not known.

    A row that holds one of `ids` is a unit, whatever it looks like. With `only_text`, no number is read.
    Without `guess`, the first row is the header and every other is a unit.
    """

    text: Collection[str] = ()
    used: Collection[str] | None = None
    ids: Collection[str] = ()
    only_text: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    skiprows: SkipRows = None
    na_values: Any = None
    names: Sequence[str] | None = None
    guess: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.guess, bool):
            raise FacrerandError(f"guess must be True or False; got {self.guess!r:.60}.")
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.names is not None:
            ordered = pd.api.types.is_list_like(self.names, allow_sets=False) and not isinstance(self.names, Mapping)
            names = list(self.names) if ordered else []
            if not names or not all(isinstance(name, str) and name.strip() for name in names):
                raise FacrerandError(f"names must be a list with a name for each column; got {self.names!r:.60}.")
            object.__setattr__(self, "names", names)

    @cached_property
    def expected(self) -> set[str]:
        """The columns that the caller will look for."""
        return {*self.text, *(self.used or ())}

    def uses(self, title: Any) -> bool:
        return self.used is None or title in self.expected

    def holds_id(self, row: Sequence[Any], titles: Sequence[str]) -> bool:
        return any(title in self.text and tidy_text(cell) in self.ids for title, cell in zip(titles, row))

    def respellings(self, titles: Collection[Any]) -> dict[str, str]:
        """For each expected name that is absent, the one header that differs from it only in letter case."""
        wanted = set() if self.used is None else self.expected
        renamed = {}
        for name in sorted(wanted.difference(titles)):
            found = [title for title in titles if title not in wanted and str(title).casefold() == name.casefold()]
            if len(found) == 1:
                renamed[found[0]] = name
        return renamed


def row_filter(skiprows: Any) -> Callable[[int], bool]:
    """Whether to skip a row, given its place from 0."""
    if callable(skiprows):
        return skiprows
    skiprows = 0 if skiprows is None else skiprows
    if is_integer(skiprows) and skiprows >= 0:
        return range(skiprows).__contains__
    places: list[Any] = list(skiprows) if pd.api.types.is_list_like(skiprows) else [None]
    if not all(is_integer(place) and place >= 0 for place in places):
        raise FacrerandError(
            f"skiprows must be a number of rows, or a list of rows counted from 0; got {skiprows!r:.60}."
        )
    return frozenset(places).__contains__
