"""Summaries as LaTeX, needing only booktabs.

Tables are plain `tabular`s, which can go inside the user's own float. With a caption or a label, the first is set
in a float of its own. Long names wrap, and a table with too many columns or rows is cut into pieces.
"""

import re

from ..errors import FacrerandError
from .grid import Grid, Page
from .latex_text import breakable, escape, pieces, width

# In ems at \small: the text width of the standard article class, the space between columns, that for stars, and
# the least that a column of names gets.
_ROOM, _GAP, _STARS, _NARROWEST = 36.7, 0.95, 1.5, 8.5
# For each size of type: that text width in its own ems, and the lines that fit on a page with a caption and notes.
_SIZES = {"": (_ROOM, 38), r"\footnotesize": (40.0, 45), r"\scriptsize": (43.0, 54)}


def render(page: Page, caption: str | None = None, label: str | None = None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.\-]+", str(label), re.ASCII):
        raise FacrerandError(f"label must be a LaTeX key such as 'tab:effects'; got {label!r}.")
    floating = caption is not None or label is not None
    tables = [table for grid in page.grids for table in _in_fewest_pieces(grid)]
    facts = _paragraph(page.facts_as_prose())
    notes = _paragraph(" ".join(page.notes), lead=r"\emph{Notes.} ")
    body = [*tables, notes, facts] if page.facts_last else [*tables[:floating], facts, *tables[floating:], notes]
    body = list(filter(None, body))
    if not floating:
        return _small([rf"\noindent{{\raggedright\bfseries {breakable(page.title)}\par}}\nopagebreak", *body])
    # A float cannot break across pages, so it takes the notes only if there is no second table.
    inside = 1 if len(tables) > 1 else len(body)
    head = rf"\caption{{{breakable(page.title if caption is None else str(caption))}}}"
    head += rf"\label{{{label}}}" if label else ""
    table = f"\\begin{{table}}[htbp]\n{head}\n{_small(body[:inside], centred=True)}\\end{{table}}\n"
    return table + (_small(body[inside:]) if body[inside:] else "")


def _in_fewest_pieces(grid: Grid) -> list[str]:
    """In the largest type that gives so few. The smallest is used only if it keeps the table whole."""
    options = {
        size: [table for panel in _panels(grid, room) for table in _tables(*panel, lines)]
        for size, (room, lines) in _SIZES.items()
    }
    if len(options[r"\scriptsize"]) > 1:
        del options[r"\scriptsize"]
    size = min(options, key=lambda each: len(options[each]))
    return [f"{{{size}{table}\\par}}" if size else table for table in options[size]]


def _small(parts: list[str], centred: bool = False) -> str:
    opening = r"\begingroup\small\setlength{\tabcolsep}{4pt}" + r"\centering" * centred
    return f"{opening}\n" + "\n\n".join(parts) + "\n\\par\\endgroup\n"


def _paragraph(text: str, lead: str = "") -> str:
    return text and rf"\medskip\noindent{{\footnotesize\raggedright {lead}{breakable(text)}\par}}"


def _is_number(entry: str) -> bool:
    return bool(re.fullmatch(r"[-<(\[]*(\d|inf)[-+\d.,e inf]*[)\]]?\**", entry))


def _has_stars(grid: Grid, column: int) -> bool:
    return not grid.is_words(column) and any(row[column].endswith("*") for row in grid.rows)


def _natural_width(grid: Grid, column: int) -> float:
    return max(width(entry.rstrip("*")) for entry in [grid.header[column], *(row[column] for row in grid.rows)])


def _least_width(grid: Grid, column: int) -> float:
    """Numbers cannot wrap. Headings and names can, between their pieces."""
    entries = [grid.header[column], *(row[column].rstrip("*") for row in grid.rows)]
    parts = [part for entry in entries for part in ([entry] if _is_number(entry) else _pieces_of(entry))]
    least = max(map(width, parts), default=0)
    return min(max(least, _NARROWEST), _natural_width(grid, column)) if grid.is_words(column) else least


def _pieces_of(entry: str) -> list[str]:
    return [piece for word in entry.split() for piece in pieces(word)]


def _padding(grid: Grid, column: int) -> float:
    return _GAP + _STARS * _has_stars(grid, column)


def _panels(grid: Grid, room: float) -> list[tuple[Grid, list[float]]]:
    """Each panel with its columns' widths. Room that is left over goes to the names, then to the headings."""
    columns = range(len(grid.header))
    panels = []
    for panel, padded in grid.panels([_least_width(grid, each) + _padding(grid, each) for each in columns], room):
        spare, widths = room - sum(padded), [each - _padding(panel, column) for column, each in enumerate(padded)]
        wants = {column: _natural_width(panel, column) - each for column, each in enumerate(widths)}
        for words in (True, False):
            takers = sorted((column for column in wants if panel.is_words(column) == words), key=wants.__getitem__)
            for done, column in enumerate(takers):
                given = min(wants[column], max(spare, 0) / (len(takers) - done))
                widths[column], spare = widths[column] + given, spare - given
        panels.append((panel, widths))
    return panels


def _cell(entry: str, room: float, left: bool, anchor: str) -> str:
    if _is_number(entry) and not left:
        digits = entry.rstrip("*")
        # Stars hang to the right, so that the digits stay in line.
        stars = rf"\rlap{{$^{{{entry[len(digits) :]}}}$}}" if digits != entry else ""
        return re.sub(r"(?<!e)-", "$-$", escape(digits)).replace("inf", r"$\infty$") + stars
    if width(entry) <= room + 1e-9:
        return escape(entry)
    ragged = "raggedright" if left else "raggedleft"
    return rf"\parbox[{anchor}]{{{room:.2f}em}}{{\{ragged}\strut {breakable(entry)}\strut}}"


def _tables(grid: Grid, widths: list[float], most_lines: int) -> list[str]:
    left = [grid.is_words(column) for column in range(len(widths))]
    alignment = "".join(
        "l" if left[column] else rf"r@{{\hspace{{{_STARS + _GAP:g}em}}}}" if _has_stars(grid, column) else "r"
        for column in range(len(widths))
    )
    header = " & ".join(_cell(*each, "b") for each in zip(grid.header, widths, left)) + r" \\"
    bodies: list[list[str]] = [[]]
    lines = 0.0
    for number, row in enumerate(grid.rows):
        # A row with no label belongs to the one above, and stays with it.
        if lines > most_lines and row[0]:
            bodies, lines = [*bodies, []], 0
        if number in grid.sections:
            heading = rf"\multicolumn{{{len(widths)}}}{{l}}{{\emph{{{escape(grid.sections[number])}}}}} \\"
            bodies[-1] += [r"\midrule", heading][not number : 2 if grid.sections[number] else 1]
            lines += bool(grid.sections[number])
        bodies[-1].append(
            " & ".join(_cell(*each, "b" if grid.continues(number) else "t") for each in zip(row, widths, left)) + r" \\"
        )
        lines += max(
            1 + 1.3 * width(entry) // room if width(entry) > room else 1 for entry, room in zip(row, widths) if room
        )
    opening = [rf"\noindent\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule"]
    title = [rf"\noindent{{\raggedright\itshape {breakable(grid.title)}\par}}\nopagebreak"] * bool(grid.title)
    return [
        "\n".join(
            [
                r"\bigskip" if title else r"\medskip",
                *(() if number else title),
                *opening,
                *body,
                r"\bottomrule",
                r"\end{tabular}",
            ]
        )
        for number, body in enumerate(bodies)
    ]
