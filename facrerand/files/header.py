"""Find the table among a file's rows, without blank rows or columns.

A table that is rectangular under its first row is read as it stands: that row is the header, whatever it looks like.
Only where it is not do we look further down, past titles and comments.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import pandas as pd

from ..columns.values import tidy_text
from ..errors import FacrerandError, counted, quoted
from .cells import COMMENT, Kind, Row, Rows, filled, heads_a_table, is_blank, kind_of
from .delimited import Split
from .delimiters import SPACES
from .doubts import doubt_header, looks_like_a_unit
from .merged import Merge, filled_down
from .notices import Notices
from .request import Request

_ROWS_SEARCHED = 50
_MOST_WORDS_IN_A_NAME = 3
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d ?%?")
_DESIGN_EXPERT_ROLE = re.compile(r"(Factor|Response|Component) \d+")


def table_from(
    rows: Rows, request: Request, notices: Notices, split: Split | None, merges: Sequence[Merge]
) -> pd.DataFrame:
    """The cells as they are, indexed by their row in the file. `split` is None for a worksheet."""
    name = notices.name
    used = _without_blank_rows(rows)
    if not used:
        raise FacrerandError(f"{name} is empty. Give a table with a header row and a row for each unit.")
    start = 0
    if request.names is None:
        start = _found_header(used, request, notices, split) if request.guess else min(used)
    rows = _without_blank_rows(filled_down(rows, merges, header_number=start)) if merges else used
    body = {number: row for number, row in rows.items() if number > start}
    header = list(request.names) if request.names is not None else _without_numpys_mark(rows[start], body, split)
    if request.guess:
        body = _without_comments(body, len(header), request, notices)
    if not body:
        raise FacrerandError(f"{name} has a header but no rows. Give a row for each unit.")
    if request.names is not None:
        body = _fitted_to_names(body, len(header), name)
    elif split is not None and _has_row_names(header, body, split):
        if [row[0] for row in body.values()] == [str(count) for count in range(1, len(body) + 1)]:
            body = {number: row[1:] for number, row in body.items()}
        else:
            header = ["", *header]
    if split is not None:
        _require_widths(header, body, notices)
    table = _titled(["" if is_blank(cell) else tidy_text(cell) for cell in header], body, name)
    is_known = request.names is not None or request.expected.intersection(header)
    if request.guess and not is_known:
        doubt_header(header, start, body, notices)
    return table


def _without_blank_rows(rows: Rows) -> Rows:
    return {number: row for number, row in rows.items() if not all(map(is_blank, row))}


def _titled(header: list[str], body: Rows, name: str) -> pd.DataFrame:
    table = pd.DataFrame(list(body.values()), index=list(body), dtype=object).reindex(columns=range(len(header)))
    kept = [number for number, title in enumerate(header) if title or not all(map(is_blank, table[number].dropna()))]
    names = [header[number] or f"Unnamed: {number}" for number in kept]
    repeated = [title for title, count in Counter(names).items() if count > 1]
    if repeated:
        raise FacrerandError(
            f"{name} has more than one column called {quoted(repeated)}. Rename or remove one. If the file has no "
            "header, read it with read_table(path, names=[...]) (--names)."
        )
    return table[kept].set_axis(names, axis=1)


def _found_header(rows: Rows, request: Request, notices: Notices, split: Split | None) -> int:
    """The header's row number. The rows above it are left out, with a warning if one of them might be the header."""
    top = dict(islice(rows.items(), _top_comments(list(rows.values()), request, split), None))
    if len(top) > 1 and _are_roles(*islice(top.values(), 2)):
        notices.leave_out([number for number in rows if number < min(top)], None)
        notices.leave_out([min(top)], "Design-Expert's roles of the columns")
        del top[min(top)]
    first, start = min(top), _header_number(top, notices.skipped)
    header, body = top[start], {number: row for number, row in top.items() if number > start}
    if start > first and len(top[first]) == len(header) and looks_like_a_unit(header, body):
        start = first  # No title after all, but a header that leaves columns unnamed.
    above = {number: row for number, row in rows.items() if number < start and number not in notices.left_out}
    titles = [row for row in above.values() if not _starts_with_hash(row)]
    is_plain = heads_a_table(header, list(body.values()))
    rivals = titles if is_plain and len(header) > 1 else list(above.values())
    has_rival = any(2 * filled(row) > filled(header) for row in rivals)
    runs_on = bool(titles) and not is_plain and start - 1 in above
    notices.leave_out(above, f"a title above the header in row {start}" if has_rival or runs_on else None)
    return start


def _starts_with_hash(row: Row) -> bool:
    return str(row[0]).startswith("#")


def _has_number(row: Row) -> bool:
    return any(kind_of(cell) is Kind.NUMBER for cell in row)


def _top_comments(rows: list[Row], request: Request, split: Split | None) -> int:
    """How many rows at the top are comments. One that starts with # and fits the table may be its header."""
    count = next((place for place, row in enumerate(rows) if not _starts_with_hash(row)), len(rows))
    is_sentence = _is_sentence(rows[:count], split)
    if not count or (_is_rectangular(rows) and not is_sentence):
        return 0
    sample = rows[count : count + _ROWS_SEARCHED] or rows
    width = Counter(map(filled, reversed(sample))).most_common(1)[0][0]
    marked = [_without_numpys_mark(row, dict(enumerate(sample)), split) for row in rows[:count]]
    fitting = [place for place, row in enumerate(marked) if width <= filled(row) <= max(map(len, sample))]
    named = [place for place in fitting if marked[place][0] in request.expected]
    if named or count == len(rows):
        return (named or fitting or [0])[0]
    all_words = not any(map(_has_number, sample))
    if not fitting or heads_a_table(sample[0], sample[1:]) or (all_words and is_sentence):
        return count
    return max((place for place in fitting if not _has_number(marked[place])), default=fitting[-1])


def _is_sentence(top: list[Row], split: Split | None) -> bool:
    """Prose can fit the table by chance: through its commas or spaces, or because the table has one column."""
    if all(len(row) == 1 for row in top):
        return any(len(str(row[0]).split()) > _MOST_WORDS_IN_A_NAME for row in top)
    return split is not None and split.prose_on_top


def _is_rectangular(rows: list[Row]) -> bool:
    first = rows[0]
    return all(len(row) == len(first) and filled(row) <= filled(first) for row in rows[:_ROWS_SEARCHED])


def _without_numpys_mark(header: Row, body: Rows, split: Split | None) -> Row:
    """NumPy writes its header as a comment, which among spaces gives it one field too many."""
    spaced = split is not None and split.delimiter == SPACES
    too_long = all(len(row) != len(header) for row in islice(body.values(), 1))
    return header[1:] if spaced and header[0] == "#" and too_long else header


def _without_comments(body: Rows, width: int, request: Request, notices: Notices) -> Rows:
    """Among the units, a comment starts with "# " and lacks the table's shape. Others may be padded to that shape."""
    marked = {
        number: row
        for number, row in body.items()
        if isinstance(row[0], str) and COMMENT.match(row[0]) and not re.fullmatch(r"#\s*\d+", row[0])
    }
    if all(len(row) == width for row in marked.values()):
        return body
    comments = [
        number
        for number, row in marked.items()
        if (len(row) != width or filled(row) == 1) and tidy_text(row[0]) not in request.ids
    ]
    notices.leave_out(comments, "a comment" if len(comments) == 1 else "comments")
    return {number: body[number] for number in sorted(body.keys() - set(comments))}


def _header_number(rows: Rows, skipped: list[int]) -> int:
    """The first row about as full as the table, unless a fuller or later row of words comes before the data."""
    top = dict(islice(rows.items(), _ROWS_SEARCHED))
    widest = max(map(filled, top.values()))
    # An unnamed first column, as R and pandas write for row labels, leaves the header one short.
    scores = {number: filled(row) + is_blank(row[0]) for number, row in top.items()}
    best = first = next(number for number, score in scores.items() if 2 * score > widest or _one_short(top))
    for place, (number, row) in enumerate(top.items()):
        if number <= first:
            continue
        if any(_NUMBER.fullmatch(str(cell).strip()) for cell in row):
            return best
        after_gap = number - 1 not in top and number - 1 not in skipped and place <= 3
        if filled(row) > scores[best] or (after_gap and scores[number] == scores[best]):
            best = number
    # With no number anywhere, later rows of words are data.
    return first


def _are_roles(row: Row, following: Row) -> bool:
    """Design-Expert writes each column's role above its name: Factor 1 above A:Temp."""
    roles = all(is_blank(cell) or _DESIGN_EXPERT_ROLE.fullmatch(str(cell)) for cell in row)
    return roles and any(str(cell).startswith("A:") for cell in following)


def _one_short(rows: Rows) -> bool:
    """Whether this is one column beside R's row numbers, so that its header is short without being a title."""
    first, *others = rows.values()
    return len(first) == 1 and all(len(row) == 2 and row[0] == str(count) for count, row in enumerate(others, 1))


def _has_row_names(header: Row, body: Rows, split: Split) -> bool:
    """R's write.table starts each row with a name, and leaves that column out of the header."""
    if any(len(row) != len(header) + 1 for row in body.values()) or all(is_blank(row[-1]) for row in body.values()):
        return False
    starts = [row[0] for row in body.values()]
    # Among commas an extra field may as well be half of a decimal number, so it takes R's quotes.
    counting = split.delimiter in ("\t", SPACES) and all(start.isdecimal() for start in starts)
    return len(set(starts)) == len(starts) and (split.quoted_starts or counting)


def _fitted_to_names(body: Rows, count: int, name: str) -> Rows:
    """The rows with a cell for each name. Empty columns beside the table need none."""
    width = max(map(len, body.values()))
    if width == count:
        return body
    used = [place for place in range(width) if any(filled(row[place : place + 1]) for row in body.values())]
    if len(used) != count:
        raise FacrerandError(
            f"names has {counted(count, 'name')}, and {name} has {counted(len(used), 'column')}. Give one for each."
        )
    return {number: [row[place] for place in used if place < len(row)] for number, row in body.items()}


def _require_widths(header: Row, body: Rows, notices: Notices) -> None:
    needed = max(place for place, title in enumerate(header, 1) if not is_blank(title))
    for number, row in body.items():
        if len(row) != len(header) and (len(row) < needed or filled(row[len(header) :])):
            raise FacrerandError(
                f"Row {number} of {notices.name} has {len(row)} fields and the header has {len(header)}: "
                f"{quoted(row, 4)}. Look for a missing or unquoted delimiter, or for a title that was taken for the "
                f"header. If the row is a note and no unit, read the file with {notices.skipping([number])}."
            )
