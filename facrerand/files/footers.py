"""Warn of rows that look like totals, means or notes. They are kept, since only the user knows that they are no units.

Two signs reveal one: a label such as Mean, and numbers that summarize the columns above. A label that
could also be a name or a level needs a second sign. Numbers alone must agree beyond coincidence.
"""

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .cells import Kind, is_blank, kind_of
from .notices import Notices
from .request import Request

_LAST_ROWS = 8
_ROWS_SEARCHED = 2000
_MOST_LABELLED_ROWS = 100
_LONGEST_LABEL = 40
_MOST_FACTOR_LEVELS = 4
# The chance of agreement under which a row is a summary: on its numbers alone, and if it also starts unlike a unit.
_COINCIDENCE, _SUSPICION = 1e-4, 0.2


def _folded(text: str) -> str:
    """Without case, accents or punctuation."""
    letters = (each for each in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(each))
    return " ".join(re.sub(r"[.:()=*_-]", " ", "".join(letters)).split())


def _labels(text: str) -> frozenset[str]:
    return frozenset(map(_folded, text.split(",")))


_TOTAL = _labels("total, totals, grand total, grand totals")
_SUMMARY = _TOTAL | _labels(
    "subtotal, sum, sums, mean, means, average, averages, avg, grand mean, overall mean, overall average, median, "
    "std dev, stdev, standard deviation, "
    "summe, gesamt, gesamtsumme, gesamtergebnis, insgesamt, mittelwert, durchschnitt, "
    "somme, totaux, total général, moyenne, écart type, totales, total general, promedio, totale, somma, "
    "totale complessivo, total geral, totaal, eindtotaal, gemiddelde, gemiddeld, totalt, i alt, medelvärde, "
    "genomsnitt, gennemsnit, gjennomsnitt, yhteensä, keskiarvo, razem, ogółem, średnia, celkem, součet, průměr, "
    "összesen, átlag, toplam, ortalama, jumlah, rata-rata, tổng, tổng cộng, trung bình, σύνολο, μέσος όρος, "
    "итого, всего, сумма, среднее, разом, всього, середнє, 合计, 总计, 总和, 合計, 總計, 総計, 平均, 平均值, 平均値, "
    "합계, 총계, 평균, المجموع, الإجمالي, المتوسط, ממוצע, कुल, औसत, รวม, ค่าเฉลี่ย"
)
# These are names, places or levels too.
_MAYBE_SUMMARY = _labels(
    "all, overall, count, n, sd, se, std, var, variance, min, max, minimum, maximum, range, "
    "media, medie, mediana, suma, soma, som, summa, medel, mittel, ergebnis, σ, ∑, ø"
)
_DIGIT = re.compile(r"\d")
_NOTE = re.compile(r"(notes?|sources?|quelle|fuente|fonte|anmerkung|remarque|nota)\s*:", re.IGNORECASE)


def doubt_summary_rows(cells: pd.DataFrame, table: pd.DataFrame, request: Request, notices: Notices) -> None:
    """`cells` are the raw cells and `table` is the same with its numbers read."""
    if len(table) < 2:
        return
    last = range(max(1, len(table) - _LAST_ROWS), len(table))
    labelled = np.flatnonzero(_labels_in(cells.iloc[:, 0]).isin(_SUMMARY).to_numpy())[:_MOST_LABELLED_ROWS]
    suspects = [
        place
        for place in sorted({*last, *labelled.tolist()})
        if not request.holds_id(cells.iloc[place].tolist(), list(cells.columns))
    ]
    found = {place: what for place in suspects if (what := _describe(cells, table, place))}
    found |= {place: f"a summary ({cell!r})" for place, cell in _labels_among_numbers(cells) if place not in found}
    if not found:
        return
    # What follows a footer is footer too, if it is as unlike the units.
    start = min((place for place in found if place in last), default=len(table))
    following = [place for place in suspects if place > start and _is_odd(cells, place, start)]
    found_labels = {_label(cells.iat[place, 0]) for place in found} & _SUMMARY
    labelled_alike = [place for place in suspects if _label(cells.iat[place, 0]) in found_labels]
    notices.doubt(cells.index[sorted({*found, *following, *labelled_alike})], found[min(found)])


def _label(cell: Any) -> str:
    return _folded(cell) if isinstance(cell, str) and len(cell) <= _LONGEST_LABEL and not cell[-1:].isdigit() else ""


def _labels_in(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column)
    return pd.Series(np.array([*map(_label, values), ""], dtype=object)[codes])


def _labels_among_numbers(cells: pd.DataFrame) -> Iterator[tuple[int, str]]:
    """A group's own summary keeps the group's name, and has its label in a later column: ctl, Mean, 2.7."""
    for _, column in cells.iloc[:_ROWS_SEARCHED, 1:].items():
        is_label = _labels_in(column).isin(_SUMMARY).to_numpy()
        others = (cell for cell in column[~is_label] if not _is_empty(cell))
        if 0 < 2 * is_label.sum() < len(column) and all(_DIGIT.search(str(cell)) for cell in others):
            yield from zip(np.flatnonzero(is_label).tolist(), column[is_label])


def _is_empty(cell: Any) -> bool:
    return is_blank(cell) or cell != cell


def _sample(cells: pd.DataFrame, column: int, place: int) -> list[Any]:
    """Cells to compare a row's with: those above it, or those below if it is near the top."""
    values = cells.iloc[max(0, place - 200) : place if place > 2 else 200, column]
    return values.drop(cells.index[place], errors="ignore").tolist()


def _breaks_column(cells: pd.DataFrame, column: int, place: int, start: int) -> bool:
    """Whether a cell is empty in a full column, or a word among numbers, dates or codes such as S01."""
    cell, others = cells.iat[place, column], _sample(cells, column, start)
    if _is_empty(cell):
        return not any(map(_is_empty, others))
    word = kind_of(cell) is Kind.WORD and not _DIGIT.search(str(cell))
    return word and bool(others) and all(_DIGIT.search(str(other)) for other in others)


def _is_odd(cells: pd.DataFrame, place: int, start: int) -> bool:
    known = _label(cells.iat[place, 0]) in _SUMMARY | _MAYBE_SUMMARY
    return known or _breaks_column(cells, 0, place, start)


def _describe(cells: pd.DataFrame, table: pd.DataFrame, place: int) -> str | None:
    """What the row is, if it is not a unit."""
    row = cells.iloc[place].tolist()
    given = [column for column, cell in enumerate(row) if not _is_empty(cell)]
    if not given:
        return None
    cell, final = row[given[0]], place == len(cells) - 1
    label, others = _label(cell), _sample(cells, given[0], place)
    starts_oddly = _breaks_column(cells, 0, place, place)
    at_end = place >= len(cells) - _LAST_ROWS
    agreeing, chance = _agreement(table, place) if at_end else (None, 1.0)
    gaps = sum(_is_empty(each) and _breaks_column(cells, column, place, place) for column, each in enumerate(row))
    if label in _SUMMARY | _MAYBE_SUMMARY:
        once = (cells.iloc[:, given[0]] == cell).sum() == 1
        among_ids = len(set(others)) == len(others) > 2
        if label in _SUMMARY:
            sure = starts_oddly and (once or gaps > 0 or among_ids)
            sure |= once and (gaps > 0 or chance < 1 or (final and (among_ids or label in _TOTAL)))
        else:
            sure = once and at_end and len(row) > 1 and (chance < 0.01 or (starts_oddly and (gaps > 0 or among_ids)))
        if sure:
            return f"a total ({cell!r})" if label in _TOTAL else f"a summary ({cell!r})"
    lone_start = _is_empty(row[0]) or (label and (cells.iloc[:, 0] == row[0]).sum() == 1)
    if agreeing and (chance < _COINCIDENCE or (starts_oddly and lone_start and chance < _SUSPICION)):
        return f"the {agreeing} of the rows above it"
    if at_end and (len(given) == 1 < len(row) or 2 * gaps >= len(row)) and isinstance(cell, str):
        among_codes = bool(others) and all(_DIGIT.search(str(other)) and " " not in str(other) for other in others)
        among_codes |= {kind_of(other) for other in others} == {Kind.NUMBER}
        phrase = given[0] == 0 and among_codes and kind_of(cell) is Kind.WORD and " " in cell.strip()
        if phrase or _NOTE.match(cell):
            return f"a note ({cell[:_LONGEST_LABEL]!r})"
    return None


def _agreement(table: pd.DataFrame, place: int) -> tuple[str | None, float]:
    """The summary that all of a row's numbers equal to their last digit, and the rough chance that a unit's would."""
    columns = [values.to_numpy() for _, values in table.items() if values.dtype.kind in "if"]
    found: dict[str, float] = {}
    for name, summarize in (("sum", np.sum), ("mean", np.mean)):
        chance = 1.0
        for values in (each for each in columns if np.isfinite(each[place])):
            value, above = float(values[place]), values[:place][np.isfinite(values[:place])].astype(float)
            if len(above) < 2 or np.abs(above).max() > 1e150:
                continue
            step = max(10.0 ** min(int(Decimal(repr(value)).normalize().as_tuple().exponent), 0), 1e-9 * abs(value))
            if abs(summarize(above) - value) > 0.51 * step:
                break
            chance *= _chance_of_agreeing(name, value, step, above)
        else:
            found[name] = chance
    best = min(found, key=found.__getitem__, default=None)
    return (best, found[best]) if best else (None, 1.0)


def _chance_of_agreeing(summary: str, value: float, step: float, above: np.ndarray) -> float:
    if not value or (above == value).sum() > 1:
        return 1.0
    if summary == "sum" and abs(value) > np.abs(above).max():
        # It lies outside the data as well, the more so the more rows there are. But 1, 2, 3 is only a count.
        terms = np.count_nonzero(above)
        return min(step / abs(value), 1) / terms**2 if terms > 2 else 0.5
    distinct = len(np.unique(above))
    # A centre point is the mean of a factor's few levels by design.
    if distinct <= _MOST_FACTOR_LEVELS and distinct < len(above):
        return 1.0
    return min(step / float(above.std()), 0.5)
