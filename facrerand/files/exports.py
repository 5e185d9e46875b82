"""Rows that programs write under the header to describe the columns. They are left out, with a warning.

Each sign here is one that a row of measurements cannot show. A weaker sign belongs in `doubts`.
"""

import re
from typing import Any

import pandas as pd

from ..columns.values import tidy_text
from ..errors import FacrerandError
from .cells import ROWS_COMPARED, Beneath, Kind, columns_under
from .notices import Notices
from .request import Request

_MOST_ROWS = 3
_SYMBOL = (
    r"(?:[kMGcdmnpuµμ]?(?:g|m|l|L|s|mol|M|Pa|V|A|W|Wh|Hz|J|N|bar|eq|Eq|cal|Gy|IU|U|S|Ω)|[°º] ?[CF]?|[CFK%‰$€£]|"
    r"(?i:deg(?:rees?)? ?[CF]?|sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?|wks?|weeks?|mo|months?|yrs?|years?|"
    r"t|ha|acres?|lbs?|oz|in|inch(?:es)?|ft|gal|psi|atm|rpm|bpm|ppm|ppb|mmHg|dB|pH|percent|pct|wt ?%|USD|EUR|GBP|"
    r"grams?|met(?:er|re)s?|lit(?:er|re)s?|counts?|points?|units?)) ?(?:\^?-?[123]|[²³])?"
)
_MEASURE = re.compile(rf"(?:1/)?{_SYMBOL}(?:[/·* ]{_SYMBOL}){{0,3}}")
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")
_QUALTRICS_IMPORT = '{"ImportId":'
_QUALTRICS_ID = "responseid"


def without_descriptions(table: pd.DataFrame, request: Request, notices: Notices) -> pd.DataFrame:
    titles, rows = list(table.columns), table.head(ROWS_COMPARED).to_numpy().tolist()
    # Qualtrics writes the questions under the header, and then a row of its own names for the columns.
    imports = [place for place, row in enumerate(rows[:2]) if any(_QUALTRICS_IMPORT in str(cell) for cell in row)]
    count = imports[-1] + 1 if imports else 0
    found = ["Qualtrics' questions and import ids"] if imports else []
    while count < min(_MOST_ROWS, len(rows) - 1) and not request.holds_id(rows[count], titles):
        columns = columns_under(rows[count], rows[count + 1 :])
        if _are_measures(columns):
            found.append("units of measurement")
        elif _is_second_header(titles, columns):
            found.append("a second header")
        else:
            break
        count += 1
    if count == len(table):
        raise FacrerandError(f"{notices.name} has a header but no rows. Give a row for each unit.")
    notices.leave_out(table.index[:count], " and ".join(dict.fromkeys(found)))
    return table.iloc[count:]


def is_measure(cell: Any) -> bool:
    text = tidy_text(cell)
    bracketed = _BRACKETED.fullmatch(text)
    inside = (bracketed[1] or bracketed[2] or "-") if bracketed else text
    return bool(_MEASURE.fullmatch(inside)) or (bracketed is not None and inside == "-")


def _are_measures(columns: list[Beneath]) -> bool:
    """Nothing but units of measurement, above numbers. A letter alone is not enough: K is also a school grade."""
    given = [column for column in columns if column.kind is not Kind.MISSING]
    if not all(is_measure(column.cell) and not column.recurs for column in given):
        return False
    if any(len(str(column.cell)) == 1 and not column.heads_values for column in given):
        return False
    over_values = [str(column.cell) for column in given if column.heads_values]
    return len(over_values) > 1 or any(len(text) > 1 or not text.isalpha() for text in over_values)


def repeated_titles(titles: list[str], columns: list[Beneath]) -> list[str]:
    """The names that stand again just under the header and nowhere else, as Start Date does under StartDate."""
    return [
        _letters(title)
        for title, column in zip(titles, columns)
        if column.kind is Kind.WORD and _letters(title) == _letters(column.cell) != "" and not column.recurs
    ]


def _letters(text: Any) -> str:
    return re.sub(r"[\W_]", "", str(text)).casefold()


def _is_second_header(titles: list[str], columns: list[Beneath]) -> bool:
    """As surveys export their questions. Repeated names are not enough: levels may be named after their column."""
    repeated = repeated_titles(titles, columns)
    if any(column.is_value for column in columns):
        return False
    over_values = any(column.heads_values and column.is_wording for column in columns)
    return _QUALTRICS_ID in repeated or (len(repeated) > 1 and over_values)
