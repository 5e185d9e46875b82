"""One way in for every table: a DataFrame, another library's table, or a file as a program exported it.

A file is unpacked and its format found from its content. Stata, SPSS, SAS and Parquet files state
their columns and types. Text files and worksheets state nothing, so they go through stages: rows of
cells, the header, rows that a program added, and numbers. A row that only looks odd is kept, with a warning.
"""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ..columns.scales import ValueLabels, with_labels
from ..columns.spellings import warn_of_near_spellings
from ..errors import FacrerandError
from ..formulas.from_r import explaining_arguments
from . import archives, delimited, workbooks
from .doubts import doubt_rows
from .exports import without_descriptions
from .footers import doubt_summary_rows
from .frames import OtherTable, converted
from .header import table_from
from .merged import Merge
from .missing import blanked, marks_by_column
from .notices import Notices
from .numerals import typed
from .programs import read_typed
from .request import Request, SkipRows, row_filter
from .writing import FilePath, as_path, read_bytes

Data: TypeAlias = pd.DataFrame | OtherTable | FilePath


@explaining_arguments
def read_table(
    path: FilePath,
    *,
    text: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    skiprows: SkipRows = None,
    na_values: Any = None,
    names: Sequence[str] | None = None,
    guess: bool = True,
) -> pd.DataFrame:
    """Read a text, Excel, OpenDocument, Stata, SPSS, SAS or Parquet file, which may be compressed.

    Parameters
    ----------
    text
        Columns to keep exactly as written, such as ids. Codes with leading zeros stay text anyway.
    sheet
        The worksheet, if a workbook has several with content.
    encoding, decimal
        A text file's code page, and ``"."`` or ``","``, where the file itself leaves doubt.
    skiprows
        How many rows to skip at the top, or a list of rows counted from 0, or a function of that count.
    na_values
        More marks for a missing value, such as ``[-99, "refused"]``, or ``{"age": [999]}`` for one column.
    names
        The columns' names, for a file with no header. To replace a header, give ``skiprows=1`` as well.
    guess
        False takes the first row that is not skipped for the header and every other for a unit, with no warning.
    """
    text = [text] if isinstance(text, str) else text
    request = Request(
        text,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        skiprows=skiprows,
        na_values=na_values,
        names=names,
        guess=guess,
    )
    path = as_path(path)
    table = table_in(read_bytes(path), path, request)
    warn_of_near_spellings(table, [title for title in table.columns if title not in text])
    return table


def as_frame(
    data: Any,
    text: Collection[Any] = (),
    used: Collection[str] = (),
    ids: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The table for a call that needs the `text` columns as labels and computes with the `used` ones.

    In a file those are found in any letter case, since programs that re-save files change it. `ids` are the
    design's, if there is one. `options` are the other fields of a `Request`.
    """
    request = Request([name for name in text if isinstance(name, str)], used, frozenset(ids or ()), **options)
    if isinstance(data, str | os.PathLike):
        table = table_in(read_bytes(as_path(data)), as_path(data), request)
    else:
        table = converted(data)
    if not request.only_text:
        warn_of_near_spellings(table, [title for title in table.columns if request.uses(title)])
    return table


def table_in(content: bytes, path: Path, request: Request) -> pd.DataFrame:
    content, name = archives.unpacked(content, str(path))
    stated = read_typed(content, name, request.encoding)
    return _from_cells(content, name, request) if stated is None else _from_typed(*stated, name, request)


def _from_typed(table: pd.DataFrame, labels: dict[str, ValueLabels], name: str, request: Request) -> pd.DataFrame:
    if request.names is not None or request.skiprows is not None:
        raise FacrerandError(f"{name} states its own columns and rows. Leave out names= and skiprows=.")
    marks = marks_by_column(request.na_values, table.columns)
    for title, own in marks.items():
        own += [code for code, label in labels.get(title, {}).items() if label in own]
    renamed = request.respellings(table.columns)
    labels = {renamed.get(title, title): each for title, each in labels.items()}
    # Marks given for one column show that the user has looked at its codes.
    checked = request.na_values if isinstance(request.na_values, dict) else {}
    unchecked = [title for title in labels if request.uses(title) and title not in {*checked, *request.text}]
    return with_labels(blanked(table, marks).rename(columns=renamed), labels, unchecked)


def _from_cells(content: bytes, name: str, request: Request) -> pd.DataFrame:
    is_skipped, split, merges = row_filter(request.skiprows), None, list[Merge]()
    if content.startswith(workbooks.SIGNATURES):
        rows, merges = workbooks.worksheet(content, name, request.sheet)
    else:
        split = delimited.split(delimited.decode(content, request.encoding, name), name, request)
        rows = split.rows
    kept = {place + 1: row for place, row in enumerate(rows) if not is_skipped(place)}
    notices = Notices(name, skipped=[number for number in range(1, len(rows) + 1) if number not in kept])
    cells = table_from(kept, request, notices, split, merges)
    renamed = request.respellings(cells.columns)
    marks = {renamed.get(title, title): own for title, own in marks_by_column(request.na_values, cells.columns).items()}
    cells = blanked(cells.rename(columns=renamed), marks)
    if request.guess:
        cells = without_descriptions(cells, request, notices)
        doubt_rows(cells, request, notices)
    if split is None:
        workbooks.refuse_faults(cells, name, request)
    text = list(cells.columns) if request.only_text else request.text
    table = typed(cells, name, text, request.decimal, split.delimiter if split else None)
    if request.guess:
        doubt_summary_rows(cells, table, request, notices)
    # Again, since a mark such as -99 may have been written -99,0.
    return blanked(table, marks).reset_index(drop=True)
