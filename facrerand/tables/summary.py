"""A summary is a title, facts, tables and notes; each format draws those four."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ..errors import FacrerandError
from ..files.sheets import as_csv
from ..files.writing import FilePath, as_path, write_atomically
from . import excel, html, latex, markdown, text, word
from .grid import Grid, Page
from .numbers import column_texts

SUFFIXES = (".txt", ".md", ".html", ".tex", ".csv", ".xlsx", ".docx")
# The names of the returned tables' columns, as a reader would say them.
_HEADINGS = {
    "std_error": "Std. error",
    "statistic": "t",
    "p_value": "p",
    "p_adjusted": "Adjusted p",
    "conf_low": "Lower",
    "conf_high": "Upper",
    "df": "df",
    **{
        name: name.replace("_", " ").capitalize()
        for name in """effect covariate cell estimate tier threshold distance variance_reduction aliases assigned
        observed missing""".split()  # noqa: SIM905
    },
}


@dataclass(frozen=True, eq=False)
class Table:
    """With `named_columns`, the columns are the user's own names, and are printed as they are."""

    title: str
    frame: pd.DataFrame
    decimals: int | None = None
    sections: dict[int, str] = field(default_factory=dict)
    named_columns: bool = False
    word_columns: tuple[int, ...] = ()

    def grid(self) -> Grid:
        columns = [column_texts(values, self.decimals) for _, values in self.frame.items()]
        corner, names = str(self.frame.index.name or ""), list(map(str, self.frame.columns))
        headings = names if self.named_columns else [_HEADINGS.get(name, name) for name in names]
        rows = [list(row) for row in zip(map(str, self.frame.index), *columns)]
        return Grid(self.title, [_HEADINGS.get(corner, corner), *headings], rows, self.sections, self.word_columns)


class Summary:
    """A report that prints as text and renders in notebooks."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[Table],
        notes: Sequence[str],
        *,
        facts_last: bool = False,
        frame: pd.DataFrame | None = None,
    ) -> None:
        self._page = Page(title, list(facts), [table.grid() for table in tables], list(notes), facts_last)
        if frame is None:
            frame = (
                tables[0].frame if tables else pd.DataFrame(list(facts), columns=["fact", "value"]).set_index("fact")
            )
        self._frame = frame

    def as_text(self) -> str:
        """Plain text, for a fixed-width font."""
        return text.render(self._page)

    def as_html(self) -> str:
        """An HTML fragment."""
        return html.render(self._page)

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        r"""A LaTeX fragment that needs ``\usepackage{booktabs}`` and nothing else.

        With a `caption` or a `label`, it is a ``table`` float.
        """
        return latex.render(self._page, caption, label)

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markdown.render(self._page)

    def to_frame(self) -> pd.DataFrame:
        """The main table: numbers for a summary, and the printed entries for `compare`."""
        return self._frame.copy()

    def save(
        self, path: FilePath, *, caption: str | None = None, label: str | None = None, overwrite: bool = False
    ) -> None:
        """Write the format that the suffix names: .txt, .md, .html, .tex, .csv, .xlsx or .docx.

        A `caption` replaces the title, and a `label` is for LaTeX. A .csv holds `to_frame()` alone. Word and Excel
        need the ``files`` extra.
        """
        path = as_path(path)
        if path.suffix.lower() not in SUFFIXES:
            raise FacrerandError(f"Cannot write {path}: its name must end in {', '.join(SUFFIXES)}.")
        page = self._page if caption is None else self._page._replace(title=str(caption))
        writers: dict[str, Callable[[], str | bytes]] = {
            ".txt": lambda: text.render(page) + "\n",
            ".md": lambda: markdown.render(page) + "\n",
            ".html": lambda: html.document(page),
            ".tex": lambda: self.as_latex(caption, label),
            # Excel needs the byte-order mark to know UTF-8.
            ".csv": lambda: "\ufeff" + as_csv(self._frame.reset_index(allow_duplicates=True)),
            ".xlsx": lambda: excel.render(page),
            ".docx": lambda: word.render(page),
        }
        content = writers[path.suffix.lower()]()
        write_atomically(path, content.encode("utf-8") if isinstance(content, str) else content, overwrite)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def with_tables(summary: Summary, more: Summary) -> Summary:
    """The same report, followed by another's table and notes."""
    longer, page = copy.copy(summary), summary._page
    grids = [*page.grids, *(grid._replace(title=more._page.title) for grid in more._page.grids)]
    longer._page = page._replace(grids=grids, notes=list(dict.fromkeys([*page.notes, *more._page.notes])))
    return longer
