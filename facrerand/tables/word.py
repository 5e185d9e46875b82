"""Summaries as Word documents, with real tables ruled as journals rule them."""

import io
from typing import Any

from .grid import Grid, Page, hanging
from .office import printable, require

# In characters of the tables' type: the page's text width, and the least that a column of names gets.
_ROOM, _NARROWEST = 104, 22
_PAGE_INCHES = 6.5
_POINTS = 9


def render(page: Page) -> bytes:
    require("docx", "Word", "python-docx")
    import docx
    from docx.shared import Inches, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(1)
    style = document.styles["Normal"]
    style.font.name, style.font.size, style.paragraph_format.space_after = "Times New Roman", Pt(_POINTS), Pt(2)
    title = _write(document.add_paragraph(), page.title)
    title.bold, title.font.size = True, Pt(11)
    facts, notes = page.facts_as_prose(), "Notes. " * bool(page.notes) + " ".join(page.notes)
    if facts and not page.facts_last:
        _write(document.add_paragraph(), facts)
    for grid in page.grids:
        for panel in grid.panels([_least_width(grid, column) for column in range(len(grid.header))], _ROOM):
            _add_table(document, *panel)
    for text in filter(None, [notes, facts * page.facts_last]):
        paragraph = document.add_paragraph()
        paragraph.paragraph_format.space_before = Pt(6)
        _write(paragraph, text)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _write(paragraph: Any, text: str) -> Any:
    return paragraph.add_run(printable(text))


def _least_width(grid: Grid, column: int) -> float:
    """Word wraps at spaces, and inside a word only when it must."""
    entries = [row[column] for row in grid.rows]
    if grid.is_words(column):
        return min(max(map(len, [grid.header[column], *entries])), _NARROWEST) + 4
    longest = max(map(len, [*grid.header[column].split(), *entries]))
    return min(longest, _NARROWEST) + grid.hanging(column) + 4


def _add_table(document: Any, grid: Grid, widths: list[float]) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    heading = document.add_paragraph()
    heading.paragraph_format.keep_with_next, heading.paragraph_format.space_before = True, Pt(6 * bool(grid.title))
    _write(heading, grid.title).italic = True
    # Room that is left over goes to the names, then to the headings.
    for column in sorted(range(len(widths)), key=grid.is_words, reverse=True):
        wanted = max(len(row[column]) for row in [grid.header, *grid.rows]) + grid.hanging(column) + 5
        widths[column] = max(widths[column], min(wanted, widths[column] + _ROOM - sum(widths)))
    table = document.add_table(rows=0, cols=len(widths))
    table.autofit = False
    columns = [(grid.is_words(column), grid.hanging(column)) for column in range(len(widths))]
    for column, width in zip(table.columns, widths):
        column.width = Inches(_PAGE_INCHES * width / _ROOM)

    def add_row(entries: list[str], rule_above: bool, from_below: bool = True) -> Any:
        cells = table.add_row().cells
        for cell, entry, (left, most) in zip(cells, entries, columns):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if left else WD_ALIGN_PARAGRAPH.RIGHT
            # Stars and brackets hang to the right, so that the digits stay in line.
            paragraph.paragraph_format.right_indent = Pt(0.45 * _POINTS * max(most - hanging(entry), 0))
            _write(paragraph, entry)
            if rule_above:
                _rule(cell, "top")
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM if from_below else None
        return cells

    add_row(grid.header, rule_above=True)
    for number, row in enumerate(grid.rows):
        section = grid.sections.get(number)
        if section:
            cells = add_row([section, *[""] * (len(row) - 1)], rule_above=True)
            cells[0].paragraphs[0].runs[0].italic = True
            merged = cells[0].merge(cells[-1])
            for empty in merged.paragraphs[1:]:  # Each cell brought its own.
                merged._tc.remove(empty._p)
        add_row(
            row, rule_above=not section and (number in grid.sections or not number), from_below=grid.continues(number)
        )
    for cell in table.rows[-1].cells:
        _rule(cell, "bottom")


def _rule(cell: Any, side: str) -> None:
    """python-docx has no call for a cell's border, so this writes the element itself."""
    from docx.oxml.ns import qn
    from docx.oxml.parser import OxmlElement

    properties = cell._tc.get_or_add_tcPr()
    borders = properties.find(qn("w:tcBorders"))
    if borders is None:
        borders = OxmlElement("w:tcBorders")
        properties.insert(len(properties.findall(qn("w:tcW"))), borders)  # The schema fixes the order.
    borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
