"""From the bytes of a text file to rows of cells.

Neither the encoding nor the delimiter is declared, so both are found from the content.
"""

import codecs
import csv
import re
from dataclasses import dataclass

from ..errors import FacrerandError, warn
from .delimiters import SPACES, WORD_OR_BREAK, csv_rows, delimiter_of
from .request import Request, row_filter
from .sheets import unguard

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xef][\x80-\xbf]")
_LINE = re.compile(r'(?:(?<![^\t;|,\r\n])"[^"]*(?:""[^"]*)*"(?![^\t;|,\r\n])|[^\r\n])*(?:\r\n?|\n|$)')
# Stands beside quoted padding while other padding is stripped. No decoded text holds half a surrogate pair.
_KEEP = "\ud800"


@dataclass(frozen=True)
class Split:
    """`quoted_starts` is whether every line starts with a quote, as it does when R writes row names.

    `prose_on_top` is whether the first line has a space after each delimiter, as a sentence has after its commas.
    """

    rows: list[list[str]]
    delimiter: str
    quoted_starts: bool
    prose_on_top: bool


def decode(content: bytes, encoding: str | None, name: str) -> str:
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if not marked and content[:2000].count(0) > len(content[:2000]) / 4:
        marked = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise FacrerandError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        # Accents in UTF-8 beside a broken byte: no single code page would read both right.
        broken = content.decode(errors="replace").count("\ufffd")
        mixed = b"\0" not in content and len(_UTF8_LETTER.findall(content)) > broken
        if marked or encoding or mixed:
            line = content.count(b"\n", 0, error.start) + 1
            raise FacrerandError(
                f"Line {line} of {name} is not valid {marked or encoding or 'utf-8'}. "
                "Retype it, save the file again as CSV UTF-8, or name its code page with encoding=."
            ) from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            example = re.search(r"\w*[^\0-\x7f]\w*", text)
            warn(
                f"{name} is not UTF-8, so it was read in the Western Windows code page, cp1252. If "
                f"{example[0] if example else ''!r} looks wrong, give the right one with encoding= or --encoding."
            )
    if "\0" in text:
        raise FacrerandError(f"{name} is not a text table. Save it as CSV, Excel, Stata, SPSS or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def split(text: str, name: str, request: Request) -> Split:
    """The rows, unpadded. Skipped lines at the top become empty rows first, as they may hold anything."""
    skipped = row_filter(request.skiprows)
    # This limit belongs to the whole process, so it is never lowered: another thread may be reading.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 2, 2**31 - 1)))
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    start = count = 0
    while start < len(text) and (skipped(count) or (declared and not count)):
        line = _LINE.match(text, start)
        assert line
        start, count = line.end(), count + 1
    text = "\n" * count + text[start:]
    delimiter = declared[1] if declared else delimiter_of(text, name, request)
    rows = _spaced_rows(text) if delimiter == SPACES else _marked_rows(text, delimiter, name)
    if "'" in text:
        rows = [[unguard(cell) for cell in row] for row in rows]
    quoted_lines = len(re.findall(r'(?<![^\r\n])"', text))
    quoted_starts = quoted_lines >= sum(bool(row) and not row[0].startswith("#") for row in rows)
    top = re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0]
    prose_on_top = delimiter == SPACES or ('"' not in top and top.count(delimiter) == top.count(f"{delimiter} "))
    return Split(rows, delimiter, quoted_starts, prose_on_top)


def _marked_rows(text: str, delimiter: str, name: str) -> list[list[str]]:
    # Strict, since a quote that never closes would otherwise swallow the rows after it. Strict reading
    # also refuses padding after a closing quote, so that goes first.
    mark = re.escape(delimiter)
    text = re.sub(rf'(?<![^{mark}\r\n]) *"([^"]*(?:""[^"]*)*)" *(?![^{mark}\r\n])', _unpadded_field, text)
    reader = csv_rows(text, delimiter, strict=True)
    try:
        return [[cell.strip().strip(_KEEP) for cell in row] for row in reader]
    except csv.Error as error:
        raise FacrerandError(
            f"Cannot read {name} at line {reader.line_num}: {error}. Look for a stray or unclosed quotation mark."
        ) from None


def _unpadded_field(field: re.Match[str]) -> str:
    content = field[1]
    return f'"{content}"' if content == content.strip() else f'"{_KEEP}{content}{_KEEP}"'


def _spaced_rows(text: str) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for token in WORD_OR_BREAK.finditer(text):
        if token[1] is not None:
            rows[-1].append(re.sub(r'[\\"]"', '"', token[1]))
        elif token[2]:
            rows[-1].append(token[2])
        else:
            rows.append([])
    return rows
