"""The cells of one worksheet of an Excel or OpenDocument workbook.

General readers turn an error such as #DIV/0!, or a formula that was never calculated, into an empty
cell, which would then count as a missing outcome. Here such cells are kept as `Fault`s.
"""

import datetime
import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from ..columns.values import is_missing_word
from ..errors import FacrerandError, quoted, suggestion
from .archives import ZIP
from .cells import Row, filled
from .libraries import reading
from .merged import Merge
from .request import Request

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
SIGNATURES = (ZIP, _OLD_EXCEL)
_UNCALCULATED = "#UNCALCULATED"
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ERROR_TEXT = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


class Fault(str):
    """The text of a cell that has no value, with its address, such as B3."""

    address: str


def _fault(text: str, row: int, column: int) -> Fault | None:
    """None for #N/A and SPSS's #NULL!, which say that the value is missing."""
    if text and is_missing_word(text):
        return None
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    fault = Fault(text or "#ERROR")
    fault.address = f"{letters}{row + 1}"
    return fault


def refuse_faults(cells: pd.DataFrame, name: str, request: Request) -> None:
    """In a column that a call does not use, a fault stays as text, as it would in a CSV file."""
    for title in filter(request.uses, cells.columns):
        faults = [cell for cell in cells[title] if isinstance(cell, Fault)]
        if not faults:
            continue
        first, more = faults[0], f" In all, {len(faults):,} cells of that column have no value." * (len(faults) > 1)
        where = f"Cell {first.address} of {name}, in column {title!r},"
        if first == _UNCALCULATED:
            raise FacrerandError(
                f"{where} holds a formula with no stored value.{more} Open the workbook in a spreadsheet program, "
                "recalculate it and save it."
            )
        raise FacrerandError(
            f"{where} holds the error {str(first)!r}.{more} Correct it, or if the value is missing, "
            f"empty the cell or give na_values=[{str(first)!r}] to read_table (--na-values)."
        )


class _Sheet(NamedTuple):
    """Each of `merged` has the first and last row of a merged range, and its first column, all counted from 0."""

    rows: list[Row]
    merged: list[tuple[int, int, int]]


def worksheet(content: bytes, name: str, sheet: str | None) -> tuple[list[Row], list[Merge]]:
    read: Callable[[bytes], dict[str, _Sheet]]
    if content.startswith(_OLD_EXCEL):
        read, kind, package = _xls, "Excel", "xlrd"
    elif "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist():
        read, kind, package = _ods, "OpenDocument", "python-calamine"
    else:
        read, kind, package = _xlsx, "Excel", "openpyxl"
    with reading(name, kind, package):
        sheets = read(content)
    if sheet is not None and sheet not in sheets:
        raise FacrerandError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    names = [title for title, each in sheets.items() if any(map(filled, each.rows))] if sheet is None else [sheet]
    if len(names) > 1:
        raise FacrerandError(f"{name} has several sheets: {quoted(names)}. Choose one with sheet= or --sheet.")
    chosen = sheets[names[0]] if names else _Sheet([], [])
    width = max(map(len, chosen.rows), default=0)
    rows = [[*map(_plain, row), *[None] * (width - len(row))] for row in chosen.rows]
    merges = [
        Merge(first + 1, last + 1, column, rows[first][column])
        for first, last, column in chosen.merged
        if first < len(rows) and column < width
    ]
    return rows, merges


def _plain(cell: Any) -> Any:
    if type(cell) is str:
        return cell.strip() or None
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _trimmed(row: Row) -> Row:
    """Formatting can stretch a row to the sheet's last column."""
    while row and row[-1] is None:
        row.pop()
    return row


def _xlsx(content: bytes) -> dict[str, _Sheet]:
    import openpyxl

    def cells(stored: bool) -> Iterator[tuple[str, Iterable[Any]]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state the size wrongly.
            yield sheet.title, sheet.rows

    def value(cell: Any) -> Any:
        if cell.data_type == "e":
            return _fault(cell.value, cell.row - 1, cell.column - 1)
        # A formula that gave empty text has been calculated.
        return "" if cell.value is None and cell.data_type == "str" else cell.value

    sheets = {title: [[value(cell) for cell in row] for row in rows] for title, rows in cells(stored=True)}
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = [part for part in archive.namelist() if part.endswith(".xml")]
    if any(_FORMULA_TAG.search(archive.read(part)) for part in parts if "worksheets/" in part):
        # XlsxWriter stores 0 for every formula, and asks the spreadsheet to calculate on opening.
        deferred = any(b'fullCalcOnLoad="1"' in archive.read(part) for part in parts if part.endswith("workbook.xml"))
        for title, rows in cells(stored=False):
            stored = sheets[title]
            formulas = [(cell.row - 1, cell.column - 1) for row in rows for cell in row if cell.data_type == "f"]
            placeholders = deferred and all(stored[row][column] in (0, None) for row, column in formulas)
            for row, column in formulas:
                if placeholders or stored[row][column] is None:
                    stored[row][column] = _fault(_UNCALCULATED, row, column)
    merged = _xlsx_merged(archive)
    return {title: _Sheet(list(map(_trimmed, rows)), merged.get(title, [])) for title, rows in sheets.items()}


def _xlsx_merged(archive: zipfile.ZipFile) -> dict[str, list[tuple[int, int, int]]]:
    """From the XML, since openpyxl gives merged ranges only by building an object for every cell that they cover."""
    from openpyxl.utils.cell import range_boundaries

    book = next(part for part in archive.namelist() if re.search(r"(^|/)workbook\d*\.xml$", part))
    folder, file = posixpath.split(book)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
    parts = {link.attrib["Id"]: posixpath.join(folder, link.attrib["Target"]).lstrip("/") for link in links}
    merged = {}
    for sheet in ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet"):
        part = next((parts.get(link) for key, link in sheet.attrib.items() if key.endswith("}id")), None)
        ranges = _MERGED_RANGE.findall(archive.read(part)) if part and part in archive.namelist() else []
        bounds = (range_boundaries(each.decode()) for each in ranges)
        merged[sheet.attrib["name"]] = [(top - 1, bottom - 1, left - 1) for left, top, _, bottom in bounds]
    return merged


def _xls(content: bytes) -> dict[str, _Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

    def value(cell: Any, row: int, column: int) -> Any:
        if cell.ctype == xlrd.XL_CELL_BLANK:
            return None
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _fault(xlrd.error_text_from_code.get(cell.value, ""), row, column)
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 2_958_466:  # The year 10000.
            moment = xlrd.xldate.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheets = {}
    for sheet in book.sheets():
        rows = [
            _trimmed([value(cell, row, column) for column, cell in enumerate(cells)])
            for row, cells in enumerate(sheet.get_rows())
        ]
        sheets[sheet.name] = _Sheet(rows, [(top, below - 1, left) for top, below, left, _ in sheet.merged_cells])
    return sheets


def _ods(content: bytes) -> dict[str, _Sheet]:
    from python_calamine import CalamineWorkbook

    def value(cell: Any) -> Any:
        # Excel's days come with a time, and an id must be spelt the same in both.
        return datetime.datetime(cell.year, cell.month, cell.day) if type(cell) is datetime.date else cell

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for title in book.sheet_names:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        sheets[title] = _Sheet([list(map(value, row)) for row in rows], [])
    for title, rows_covered, columns_covered, cell in _ods_cells(content):
        rows, merged = sheets[title]
        if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            merged += [(rows_covered[0], rows_covered[0] + height - 1, column) for column in columns_covered]
        if text := _ods_fault(cell):
            for row, column in itertools.product(rows_covered, columns_covered):
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [None] * (column + 1 - len(rows[row]))
                rows[row][column] = _fault(text, row, column)
    return sheets


def _ods_cells(content: bytes) -> Iterator[tuple[str, range, range, ElementTree.Element]]:
    """Each cell's XML with its sheet, rows and columns, if there are faults or merges. calamine shows neither."""
    document = zipfile.ZipFile(io.BytesIO(content)).read("content.xml")
    if not any(sign in document for sign in (b"formula=", b'"error"', b"rows-spanned")):
        return
    for table in ElementTree.fromstring(document).iter(f"{_TABLE}table"):
        row = 0
        for cells in table.iter(f"{_TABLE}table-row"):
            column, height = 0, int(cells.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in cells:
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                yield table.attrib[f"{_TABLE}name"], range(row, row + height), range(column, column + width), cell
                column += width
            row += height


def _ods_fault(cell: ElementTree.Element) -> str | None:
    """The text of a cell that holds an error, or a formula with no stored value."""
    text, formula = "".join(cell.itertext()), f"{_TABLE}formula" in cell.attrib
    error = cell.get(f"{_CALC}value-type") == "error" or (formula and _ERROR_TEXT.fullmatch(text))
    stored = len(cell) or any(key.startswith(_OFFICE) and key.endswith("value") for key in cell.attrib)
    return (text or _UNCALCULATED) if error or (formula and not stored) else None
