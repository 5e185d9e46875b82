"""Every kind of column becomes floats or categories here, so later code sees only those two."""

import math
import re
import string
import unicodedata
from collections import Counter
from decimal import Context, Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import is_number
from ..errors import FacrerandError, listing, quoted, suggestion

# SPSS writes #NULL! for a missing value when it exports to Excel.
MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "#null!", "<na>", "nan", "null"})
# Spelt just so, these are sodium, a current, a name and a genotype.
_ORDINARY_WORDS = frozenset({"Na", "nA", "Nan", "Null"})
# Minitab's star, the dots of Stata and SAS, and SPSS's dot where the decimal mark is a comma.
_PROGRAM_MARKS = {"*", ",", ".", *(f".{letter}" for letter in string.ascii_lowercase + "_")}
# These mean "missing" among numbers, but may be real labels among words.
MISSING_AMONG_NUMBERS = MISSING_WORDS | _PROGRAM_MARKS | {"-", "--", "\u2013", "\u2014", "n.a.", "missing"}

PLAIN_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[iI]nf(inity)?)")
_FORMATTED_NUMBER = re.compile(r"[-+]?[$€£]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)? ?%?")
_STARTS_AS_NUMBER = re.compile(r"[-+<>~$€£ ]*\.?\d")
_MOST_NUMBER_LIKE_LABELS = 20
_MOST_LABELS = 50
_EVERY_DIGIT = Context(prec=40)


def tidy_text(value: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(value)).split())


def folded(value: object) -> str:
    """Text without its case, spacing, or Unicode width and form. Raised and lowered digits stay: 10² is no 102."""
    text = tidy_text(value)
    if not text.isascii():
        text = "".join(each if _changes_meaning(each) else unicodedata.normalize("NFKC", each) for each in text)
        text = tidy_text(text)
    return text.casefold()


def _changes_meaning(character: str) -> bool:
    return unicodedata.decomposition(character).startswith(("<super>", "<sub>", "<fraction>"))


def is_missing_word(value: object) -> bool:
    """Whether a cell means "missing" even in a column of text."""
    text = str(value).strip()
    return text.casefold() in MISSING_WORDS and text not in _ORDINARY_WORDS


def label_key(value: Any) -> str:
    """What two spellings of one label share: "High" and "high ", or 1, 1.0 and "01"."""
    text = folded(value).replace("\u2212", "-")
    if PLAIN_NUMBER.fullmatch(text) and len(text) < 40 and abs(float(text)) < 1e40:
        return f"{Decimal(text).normalize(_EVERY_DIGIT):f}" if float(text) else "0"
    return text


def plain(value: Any) -> Any:
    """A label as a built-in type that prints and saves well."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value if isinstance(value, bool | int | float | str) else str(value)


def rows_named(index: pd.Index, where: Any) -> str:
    """Rows as the user knows them: by id where the index holds ids, else by label."""
    labels = index[np.asarray(where)]
    return f"{index.name or ('row' if len(labels) == 1 else 'rows')} {listing(labels)}"


def column(data: pd.DataFrame, name: object, role: str) -> pd.Series:
    if not isinstance(name, str):
        raise FacrerandError(f"{role} must be the name of one column; got a {type(name).__name__}.")
    if name not in data.columns:
        raise FacrerandError(f"{role}: the data have no column {name!r}. {suggestion(name, data.columns)}")
    if isinstance(data[name], pd.DataFrame):
        raise FacrerandError(f"The data have more than one column called {name!r}. Rename or drop one.")
    return data[name]


def distinct_values(series: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's number among the distinct values, -1 where it is missing or blank."""
    try:
        codes, found = pd.factorize(series.astype(object))
    except TypeError:
        raise FacrerandError(
            f"Column {series.name!r} holds lists or other containers. Give it one value a row."
        ) from None
    values = list(found)
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return np.where(np.array([*blank, True])[codes], -1, codes), values


def as_labels(series: pd.Series) -> pd.Series:
    """Categories, with spellings that differ only in case, spacing or Unicode form merged into the commonest."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_unused_categories()
        codes, values = series.cat.codes.to_numpy(), list(series.cat.categories)
    else:
        codes, values = distinct_values(series)
    spellings: dict[str, Counter[Any]] = {}
    keys = [folded(plain(value)) for value in values]
    for key, value, count in zip(keys, values, np.bincount(codes[codes >= 0], minlength=len(values))):
        if count and key:
            spellings.setdefault(key, Counter())[tidy_text(value) if isinstance(value, str) else value] += count
    commonest = {key: min(own.items(), key=lambda item: (-item[1], str(item[0])))[0] for key, own in spellings.items()}
    order = list(commonest)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        # By the labels as written. Folding their width would reorder some, and so flip signs between releases.
        order.sort(key=lambda key: tidy_text(plain(commonest[key])).casefold())
    position = {key: number for number, key in enumerate(order)}
    names = [commonest[key] for key in order]
    merged = np.array([*(position.get(key, -1) for key in keys), -1])[codes]
    categories = pd.Index([plain(name) for name in names], dtype=object)
    return pd.Series(pd.Categorical.from_codes(merged, categories), index=series.index, name=series.name)


def as_variable(series: pd.Series, *, labels_allowed: bool = False) -> pd.Series:
    """Floats if the column holds numbers, else categories.

    Numbers with a few stray words are refused unless `labels_allowed`: as categories they would
    quietly become one dummy per value.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        return as_labels(series)
    if series.dtype.kind == "c":
        raise FacrerandError(f"Column {series.name!r} holds complex numbers. Give it real ones.")
    if series.dtype.kind in "mM":
        series = (series - series.min()) / pd.Timedelta(days=1)
    if series.dtype.kind in "biuf":
        return pd.Series(series.to_numpy(dtype=float, na_value=np.nan), index=series.index, name=series.name)
    codes, values = distinct_values(series)
    numbers = [_as_number(value) for value in values]
    if None not in numbers and not _only_missing_words(values):
        return pd.Series(np.array([*numbers, np.nan])[codes], index=series.index, name=series.name)
    if not labels_allowed:
        _refuse_damaged_numbers(series, codes, values)
        if len(values) > max(_MOST_LABELS, len(series) / 2):
            raise FacrerandError(
                f"Column {series.name!r} has {len(values):,} different labels in {len(series):,} rows, like a name or "
                f"an id. Leave it out, or write factor({series.name}) if each label really is a category."
            )
    return as_labels(series)


def _only_missing_words(values: list[Any]) -> bool:
    """A column of "-" and "." alone holds labels, not absent numbers."""
    words = {tidy_text(value).casefold() for value in values}
    return words <= MISSING_AMONG_NUMBERS and not all(map(is_missing_word, values))


def _as_number(value: Any) -> float | None:
    if is_number(value) or isinstance(value, bool | np.bool_ | Decimal):
        return float(value)
    text = tidy_text(value).replace("\u2212", "-")
    if text.casefold() in MISSING_AMONG_NUMBERS:
        return math.nan
    return float(text) if PLAIN_NUMBER.fullmatch(text) else None


def _refuse_damaged_numbers(series: pd.Series, codes: np.ndarray, values: list[Any]) -> None:
    texts = [tidy_text(value) for value in values]
    counts = np.bincount(codes[codes >= 0], minlength=len(texts))
    numeric = np.array([bool(_FORMATTED_NUMBER.fullmatch(text)) for text in texts])
    number_like = sum(bool(_STARTS_AS_NUMBER.match(text)) for text in texts)
    mostly_numbers = numeric.sum() > 1 and not numeric.all() and 2 * counts[numeric].sum() > counts.sum()
    if not mostly_numbers and number_like <= max(_MOST_NUMBER_LIKE_LABELS, len(texts) / 2):
        return
    unread = np.array([_as_number(value) is None for value in values])
    stray = unread & ~numeric if (unread & ~numeric).any() else unread
    raise FacrerandError(
        f"Column {series.name!r} looks numeric but holds {quoted(np.array(texts)[stray], 3)} "
        f"({rows_named(series.index, np.append(stray, False)[codes])}). Make those plain numbers or leave "
        f"them empty; if they are a factor's or a covariate's categories, write factor({series.name})."
    )


def refuse_missing(variables: dict[str, pd.Series], fix: str) -> None:
    gaps = [
        f"{name!r} ({rows_named(values.index, values.isna())})"
        for name, values in variables.items()
        if values.isna().any()
    ]
    if gaps:
        raise FacrerandError(f"Missing values in {'; '.join(gaps)}. {fix}")
