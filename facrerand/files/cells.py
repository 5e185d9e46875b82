"""What a raw cell looks like, before its column has a type. Headers and notes are told from units by this."""

import datetime
import enum
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..arguments import is_number
from ..columns.values import MISSING_AMONG_NUMBERS

Row = list[Any]
# Rows are keyed by their number in the file, from 1 as a spreadsheet shows it.
Rows = dict[int, Row]
ROWS_COMPARED = 200
COMMENT = re.compile(r"#(\s|#|$)")

_NUMBER = re.compile(r"[-+\u2212]?[$€£]?[\d.,'\s]*\d\.?([eE][-+]?\d+)? ?[%$€£]?")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T]\d.*)?")


class Kind(enum.Enum):
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    WORD = enum.auto()


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def filled(row: Row) -> int:
    return sum(not is_blank(cell) for cell in row)


def kind_of(cell: Any) -> Kind:
    text = str(cell).strip()
    if cell is None or text.casefold() in MISSING_AMONG_NUMBERS:
        return Kind.MISSING
    if isinstance(cell, datetime.date) or _DATE.fullmatch(text):
        return Kind.DATE
    return Kind.NUMBER if is_number(cell) or _NUMBER.fullmatch(text) else Kind.WORD


@dataclass(frozen=True)
class Beneath:
    """A cell, and the cells under it that are not missing."""

    cell: Any
    below: list[Any]

    @property
    def kind(self) -> Kind:
        return kind_of(self.cell)

    @property
    def is_value(self) -> bool:
        return self.kind in (Kind.NUMBER, Kind.DATE)

    @property
    def is_wording(self) -> bool:
        """Whether the cell starts with a letter, unlike <0.5 or 12 kg."""
        return str(self.cell)[:1].isalpha()

    @property
    def kind_below(self) -> Kind:
        """Numbers or dates if three quarters are, which leaves room for a footer."""
        if not self.below:
            return Kind.MISSING
        kind, count = Counter(map(kind_of, self.below)).most_common(1)[0]
        return kind if 4 * count >= 3 * len(self.below) else Kind.WORD

    @property
    def recurs(self) -> bool:
        return self.cell in self.below

    @property
    def heads_values(self) -> bool:
        """Whether this is a word that stands once, over numbers or dates."""
        return self.kind is Kind.WORD and self.kind_below in (Kind.NUMBER, Kind.DATE) and not self.recurs


def columns_under(row: Row, below: Sequence[Row]) -> list[Beneath]:
    return [
        Beneath(cell, [each[place] for each in below if place < len(each) and kind_of(each[place]) is not Kind.MISSING])
        for place, cell in enumerate(row)
    ]


def heads_a_table(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row is plainly a header: it has no number, and a word of it stands over numbers."""
    columns = columns_under(row, below[:ROWS_COMPARED])
    return any(column.heads_values for column in columns) and not any(column.is_value for column in columns)
