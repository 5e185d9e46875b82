"""Warn of a header that looks like a unit, and of rows that look like a header. The table stays as it was read."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise

import pandas as pd

from ..errors import quoted
from .cells import (
    COMMENT,
    ROWS_COMPARED,
    Beneath,
    Kind,
    Row,
    Rows,
    columns_under,
    filled,
    heads_a_table,
    is_blank,
    kind_of,
)
from .exports import is_measure, repeated_titles
from .notices import Notices
from .request import Request

_DASHES = re.compile(r"[-=_\u2013\u2014]+")


def doubt_header(header: Row, number: int, body: Rows, notices: Notices) -> None:
    first, *others = islice(body.values(), ROWS_COMPARED)
    could_follow = heads_a_table(first, others) or (len(header) == 1 and kind_of(first[0]) is Kind.WORD)
    if COMMENT.match(str(header[0])) and could_follow:
        notices.doubt([number], "a comment above the header")
    elif looks_like_a_unit(header, body):
        notices.doubt_header(quoted((cell for cell in header if not is_blank(cell)), 4), number)


def doubt_rows(table: pd.DataFrame, request: Request, notices: Notices) -> None:
    titles, rows = list(table.columns), table.head(ROWS_COMPARED).to_numpy().tolist()
    columns = columns_under(rows[0], rows[1:])
    if not request.holds_id(rows[0], titles):
        if _is_rule(columns):
            notices.doubt(table.index[:1], "a rule under the header")
        elif _may_describe(titles, columns, request):
            words = quoted((column.cell for column in columns if column.heads_values), 3)
            notices.doubt(table.index[:1], f"part of the header, as it has {words} above numbers")
        elif _completes_header(titles, columns):
            notices.doubt(table.index[:1], "part of the header, as it has a word where the header has none")
    for what, suspects in (("the header again", _repeated_headers(table)), ("a comment", _comments(table))):
        numbers = [number for number, row in suspects.iterrows() if not request.holds_id(row.tolist(), titles)]
        if numbers:
            notices.doubt(numbers, what)


def _is_rule(columns: list[Beneath]) -> bool:
    """Nothing but dashes, some of them above numbers. Above - and +, a dash is a level."""
    given = [column for column in columns if not is_blank(column.cell)]
    dashes = all(_DASHES.fullmatch(str(column.cell)) and "+" not in column.below for column in given)
    return dashes and len(columns) > 1 and any(column.kind_below is Kind.NUMBER for column in given)


def _may_describe(titles: list[str], columns: list[Beneath], request: Request) -> bool:
    if any(column.is_value for column in columns):
        return False
    words = [str(column.cell) for column in columns if column.heads_values and column.is_wording]
    if len(words) != 1:
        return len(words) > 1
    # One word over numbers is often a value: placebo over 10 and 20. It takes a second sign.
    others = [column for column in columns if not column.heads_values and column.below]
    if any(column.recurs for column in others):
        return False
    alone = bool(others) and all(is_blank(column.cell) for column in others)
    describes = words[0].endswith("?") or (len(words[0]) > 1 and is_measure(words[0]))
    return alone or describes or bool(repeated_titles(titles, columns)) or request.names is not None


def _completes_header(titles: list[str], columns: list[Beneath]) -> bool:
    """A title merged over two columns leaves the second unnamed, and their own names stand beneath it."""
    unnamed = [column for title, column in zip(titles[1:], columns[1:]) if title.startswith("Unnamed: ")]
    named_below = any(column.kind is Kind.WORD and column.below and _heads_levels(column) for column in unnamed)
    return named_below and not any(column.is_value for column in columns)


def _repeated_headers(table: pd.DataFrame) -> pd.DataFrame:
    """Files that were joined end to end have a header in the middle."""
    repeats = table.iloc[1:] if len(table.columns) > 1 else table.head(0)
    for title in table.columns:
        repeats = repeats[repeats[title].astype(str).str.casefold() == title.casefold()]
    if repeats.empty:
        return repeats
    # In a small table of words, a row may equal the header by chance: its words then occur elsewhere too.
    others = table.drop(repeats.index)
    by_chance = all((others[title] == repeats[title].iloc[0]).any() for title in table.columns)
    return repeats.head(0) if by_chance else repeats


def _comments(table: pd.DataFrame) -> pd.DataFrame:
    """Rows that start with "# " and hold nothing else, unless other rows start so too."""
    marked = table.loc[[isinstance(cell, str) and bool(COMMENT.match(cell)) for cell in table.iloc[:, 0]]]
    alone = all(filled(row) == 1 for row in marked.to_numpy().tolist())
    return marked if alone and len(marked) < len(table) else marked.head(0)


def looks_like_a_unit(header: Row, body: Rows) -> bool:
    """Whether the row that would be the header is one more row of data."""
    columns = columns_under(header, [row for row in islice(body.values(), ROWS_COMPARED) if row != header])
    columns = [column for column in columns if column.below]
    values = [column for column in columns if column.kind is column.kind_below is not Kind.WORD]
    titles = [column for column in columns if column.heads_values]
    if titles:
        # One word among a unit's numbers, such as "absent", does not make it a header.
        return columns[0] in values and len(values) > len(titles) and not _are_titles(values, columns)
    if any(map(_continues_ids, columns)):
        return True
    repeats = sum(column.kind is Kind.WORD and column.recurs for column in columns)
    if values:
        return repeats > 0 or not _are_titles(values, columns)
    return repeats > 1 and not any(map(_heads_levels, columns))


def _heads_levels(column: Beneath) -> bool:
    """Whether the word stands once, above labels that all recur."""
    return not column.recurs and min(Counter(column.below).values()) > 1


def _continues_ids(column: Beneath) -> bool:
    """Such as S01 over S02 and S03."""
    cells = [str(cell) for cell in (column.cell, *column.below)]
    shapes = {re.sub(r"\d+", "0", cell) for cell in cells}
    return column.kind is Kind.WORD and len(shapes) == 1 and len(set(cells)) == len(cells) > 2


def _is_year(number: float) -> bool:
    return number.is_integer() and 1800 <= number <= 2100


def _are_titles(values: Sequence[Beneath], columns: Sequence[Beneath]) -> bool:
    """Numbers can name columns: years, a count of waves or of columns, or doses far from what was measured."""
    try:
        titles = [float(column.cell) for column in values]
        spans = [[float(cell) for cell in column.below if kind_of(cell) is Kind.NUMBER] for column in values]
    except (ValueError, TypeError):
        return False
    if any(later <= earlier for earlier, later in pairwise(titles)):
        return False
    strange = [
        not 2 * min(span) - max(span) <= title <= 2 * max(span) - min(span) for title, span in zip(titles, spans)
    ]
    places = [str(column.cell) for column in columns if not is_blank(column.cell)]
    if places == [str(place) for place in range(len(places))]:  # As pandas names the columns of an array.
        return len(places) > len(values) or (len(places) > 1 and spans[0][:2] != [1, 2] and 0 not in spans[0])
    labelled = columns[0] not in values
    if all(map(_is_year, titles)):
        several = len(titles) > 2 - labelled
        return all(strange) or (several and not all(_is_year(each) for span in spans for each in span))
    counting = len(titles) > 2 and titles == list(range(1, len(titles) + 1))
    return labelled and (counting or (len(titles) > 1 and len(spans[0]) > 3 and 2 * sum(strange) > len(titles)))
