"""Summaries as fixed-width text. Long names wrap, so that a table stays in one piece where it can."""

import itertools
import re
import textwrap

from .grid import BREAKS, Grid, Page

_WIDTH = 100
_GAP = 2
# Names are never wrapped more narrowly than this.
_NARROWEST = 20


def render(page: Page) -> str:
    indent = max((len(name) for name, _ in page.facts), default=0) + 2
    lines = textwrap.wrap(page.title, _WIDTH, break_on_hyphens=False)
    title = "\n".join([*lines, "=" * max(map(len, lines))]) if lines else ""
    facts = "\n".join(_wrap(f"{name}:" if name else "", indent, value) for name, value in page.facts)
    tables = [_table(*panel) for grid in page.grids for panel in _panels(grid)]
    first, *rest = list(filter(None, [*tables, facts] if page.facts_last else [facts, *tables])) or [""]
    notes = "\n".join(_wrap("-", 2, note) for note in page.notes)
    return "\n\n".join(filter(None, ["\n".join(filter(None, [title, first])), *rest, notes]))


def _wrap(lead: str, indent: int, body: str) -> str:
    return textwrap.fill(
        body, _WIDTH, initial_indent=lead.ljust(indent), subsequent_indent=" " * indent, break_on_hyphens=False
    )


def _panels(grid: Grid) -> list[tuple[Grid, list[float]]]:
    natural = [max(map(len, grid.entries(column))) for column in range(len(grid.header))]
    if sum(natural) + _GAP * (len(natural) - 1) <= _WIDTH:
        return [(grid, [width + _GAP for width in natural])]
    words = [column for column in range(len(natural)) if grid.is_words(column)]
    # Over numbers, a heading or a name wraps to the numbers' own width.
    widths = [width if column in words else _numbers_width(grid, column) for column, width in enumerate(natural)]
    spare = _WIDTH + _GAP - sum(width + _GAP for column, width in enumerate(widths) if column not in words)
    for done, column in enumerate(sorted(words, key=widths.__getitem__)):
        widths[column] = min(widths[column], max(spare // (len(words) - done) - _GAP, _NARROWEST))
        spare -= widths[column] + _GAP
    return grid.panels([width + _GAP for width in widths], _WIDTH + _GAP)


def _numbers_width(grid: Grid, column: int) -> int:
    return max(
        len(part) for entry in grid.entries(column) for part in ([entry] if _is_number(entry) else _parts(entry))
    )


def _is_number(entry: str) -> bool:
    return entry.lstrip("-<([")[:1].isdigit()


def _parts(entry: str) -> list[str]:
    """The pieces between which a name may break."""
    return [part for word in re.findall(r"\S+\s*", entry) for part in BREAKS.split(word)] or [""]


def _lines(entry: str, width: int) -> list[str]:
    lines = [""]
    for part in _parts(entry) if len(entry) > width else [entry]:
        for start in range(0, len(part.rstrip()) or 1, width):
            piece = part[start : start + width + part[start + width :].isspace()]
            if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return lines if len(lines) == 1 else [line.rstrip() for line in lines]


def _table(grid: Grid, spaced: list[float]) -> str:
    widths = [int(width) - _GAP for width in spaced]
    aligns = [str.ljust if grid.is_words(column) else str.rjust for column in range(len(widths))]

    def row_lines(entries: tuple[str, ...], from_below: bool = False) -> list[str]:
        cells = [_lines(entry, width)[:: -1 if from_below else 1] for entry, width in zip(entries, widths)]
        parts = itertools.zip_longest(*cells, fillvalue="")
        lines = [
            (" " * _GAP).join(align(text, room) for align, text, room in zip(aligns, line, widths)) for line in parts
        ]
        return lines[:: -1 if from_below else 1]

    header, *rows = zip(*(grid.entries(column) for column in range(len(widths))))
    rule = "-" * (sum(widths) + _GAP * (len(widths) - 1))
    lines = [*textwrap.wrap(grid.title, _WIDTH), *row_lines(header, from_below=True), rule]
    for number, row in enumerate(rows):
        lines += [rule * bool(number), grid.sections[number]] if number in grid.sections else []
        lines += row_lines(row, from_below=grid.continues(number))
    return "\n".join(line.rstrip() for line in lines if line.strip())
