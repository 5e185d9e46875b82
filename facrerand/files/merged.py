"""Merged cells. A workbook stores the value in the first of them, and a reader takes it to hold for all their rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .cells import Rows, is_blank


class Merge(NamedTuple):
    """Rows count from 1, and `column` from 0. Only a range's first column counts, so a title stays one cell."""

    first_row: int
    last_row: int
    column: int
    value: Any


def filled_down(rows: Rows, merges: Sequence[Merge], header_number: int) -> Rows:
    """The rows with merged values written out. A unit that is merged over two rows in every column stays one unit."""
    inherited: dict[int, dict[int, Any]] = {}
    last = max(rows)
    for merge in merges:
        if merge.first_row != header_number:  # A tall header's names are no values.
            for number in range(merge.first_row + 1, min(merge.last_row, last) + 1):
                inherited.setdefault(number, {})[merge.column] = merge.value
    if not inherited:
        return rows
    body = [row for number, row in rows.items() if number > header_number]
    in_use = {column for row in body for column, cell in enumerate(row) if not is_blank(cell)}
    written = dict(rows)
    for number, values in inherited.items():
        if number in rows and not in_use <= values.keys():
            written[number] = [
                values.get(column) if is_blank(cell) else cell for column, cell in enumerate(rows[number])
            ]
    return written
