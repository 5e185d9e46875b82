"""Which mark separates a text file's fields, if any does.

A mark that splits every line alike is the delimiter. Failing that, it is the one that splits most lines alike, provided
that they look like a table. Otherwise the file is one column, whose text happens to hold commas or spaces.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .cells import Kind, heads_a_table, kind_of
from .request import Request

SPACES = " "
# R's write.table puts a backslash before a quote inside text; other programs double it.
WORD_OR_BREAK = re.compile(r'"((?:\\"|""|[^"])*)"(?![^ \t\r\n])|([^ \t\r\n]+)|\r\n?|\n')
# In order of preference on a tie: commas also stand inside numbers, and the others hardly do.
_MARKS = "\t;|,"
_SNIFFED_CHARACTERS = 200_000
_COMMENT_LINE = re.compile(r"(?<![^\r\n])#[^\r\n]*")
_OTHER_DELIMITER = re.compile(r"[;|]|(?<!\d),|,(?!\d)")
# So many lines of words hardly split alike by chance.
_MANY_LINES = 4


def csv_rows(text: str, delimiter: str, strict: bool) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def delimiter_of(text: str, name: str, request: Request) -> str:
    """For a file of one column, a mark that splits nothing."""
    n_columns = len(request.names) if request.names else None
    if n_columns == 1:
        return "\t"
    sample = text.lstrip("\r\n")[:_SNIFFED_CHARACTERS]
    widths = {mark: _widths(sample, mark) for mark in _MARKS}
    for mark, counts in widths.items():
        if len(counts) == 1 and min(counts) > 1:
            return mark
    uncommented = _COMMENT_LINE.sub("", sample)
    if sum(map(bool, uncommented.splitlines())) > 2:
        sample = uncommented
    # Programs quote the mark that a file's name promises, so where that stands bare it is a delimiter.
    promised = "," if name.lower().endswith(".csv") else "\t"
    scores = {
        mark: _regularity(sample, mark) if mark == promised or _splits_a_table(sample, mark, request) else 0
        for mark in _MARKS
    }
    if not n_columns and _commas_are_decimal(sample):
        scores[","] = 0
    best = max(scores, key=scores.__getitem__)
    # The commas of a spaced table are decimal marks, which split every line but the header.
    to_beat = scores[best] if best == "," else 2 * scores[best] - 1
    if _spaced_regularity(sample, name, request) > max(to_beat, 0):
        return SPACES
    return best if scores[best] else min(_MARKS, key=lambda mark: max(widths[mark], default=0))


def _rows(sample: str, mark: str) -> list[list[str]]:
    try:
        return list(csv_rows(sample, mark, strict=False))
    except csv.Error:
        return []


def _widths(sample: str, mark: str) -> Counter[int]:
    return Counter(len(row) for row in _rows(sample, mark) if row)


def _regularity(sample: str, mark: str) -> int:
    """How many of the first lines split into one and the same number of fields, two or more."""
    return max((count for width, count in _widths(sample, mark).items() if width > 1), default=0)


def _splits_a_table(sample: str, mark: str, request: Request) -> bool:
    """Whether the lines that the mark splits are a table, perhaps under a title, and not values like "Lee, Ann"."""
    rows = _rows(sample, mark)
    top = next((place for place, row in enumerate(rows) if len(row) > 1), None)
    if top is None:
        return False
    lines = [row for row in rows[top:] if row]
    width, count = Counter(map(len, lines)).most_common(1)[0]
    if width == 1 or 2 * count <= len(lines):
        return False
    starts_a_paragraph = top == 0 or not rows[top - 1]
    follows_a_quote = re.search(rf'(?m)^"[^"]*"{re.escape(mark)}', sample)
    if starts_a_paragraph or follows_a_quote or request.names or heads_a_table(lines[0], lines[1:]):
        return True
    is_prose = f"{mark} " in sample
    return request.guess and count == len(lines) >= _MANY_LINES and not is_prose


def _commas_are_decimal(sample: str) -> bool:
    """In a one-column file with decimal commas the header does not split, and no delimiter is right."""
    lines = [line for line in sample.splitlines() if line][:30]
    header_splits = any("," in line for line in lines if not re.search(r"\d,\d", line))
    return not header_splits and max(_widths(sample, ","), default=0) <= 2


def _spaced_regularity(sample: str, name: str, request: Request) -> int:
    """The same count for runs of spaces, or 0 if the file may be one column of phrases."""
    unquoted = WORD_OR_BREAK.sub(lambda token: token[0] if token[1] is None else '"', sample)
    rows = [row for row in (line.split() for line in unquoted.splitlines()) if row]
    if len(rows) < 2:
        return 0
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    table = [row for row in rows if len(row) == width]
    if width < 2 or any(_OTHER_DELIMITER.search(word) for row in table for word in row):
        return 0
    top = rows.index(table[0])
    above = rows[top - 1] if top else []
    is_headed = heads_a_table(table[0], table[1:])
    row_names = len(above) == width - 1 and (width > 2 or above == ['"']) and not is_headed
    header = above if row_names else table[0]
    is_named = width == len(request.names) if request.names else bool(request.expected.intersection(header))
    if set(header) == {'"'} or is_named:
        return len(table) + row_names
    has_title = top > row_names
    if (has_title and not (is_headed or row_names)) or (width == 2 and len(above) == 1):
        return 0
    # R's row names are no evidence unless they count the rows: a street address starts with a number too.
    counting = [row[0] for row in table] == [str(count) for count in range(1, len(table) + 1)]
    columns = list(zip(*table[1:] or table))[row_names and not counting :]
    numeric = sum(2 * sum(kind_of(word) is not Kind.WORD for word in words) > len(words) for words in columns)
    varying = [words for words in columns if not len(set(words)) == 1 < len(words)]
    if name.lower().endswith((".csv", ".tsv")):
        convincing = numeric > 1
    elif numeric:
        convincing = numeric > 1 or len(table) == len(rows) - top
    else:
        aligned = bool(re.search(r"\S(  |\t)\s*\S", unquoted))
        unlike_phrases = aligned or sum(map(_holds_codes, varying)) > 1 or not name.lower().endswith(".txt")
        convincing = len(table) == len(rows) and width > 2 and unlike_phrases
    return (len(table) + row_names) * (convincing and len(varying) > 1)


def _holds_codes(words: Sequence[str]) -> bool:
    """Ids such as S01, or a few levels that recur."""
    return all(word[-1].isdigit() for word in words) or 2 * len(set(words)) <= len(words)
