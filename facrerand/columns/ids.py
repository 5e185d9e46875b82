"""Ids as text, in an order that no row order or spreadsheet can change, and joins on them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import FacrerandError, counted, quoted, warn
from .values import (
    PLAIN_NUMBER,
    as_labels,
    column,
    distinct_values,
    label_key,
    plain,
    refuse_missing,
    rows_named,
    tidy_text,
)

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(:\d\d)?(?:\.(\d+))?)?(Z|[-+]\d\d:\d\d)?")


def id_texts(series: pd.Series) -> list[str]:
    codes, values = distinct_values(series)
    if (codes < 0).any():
        raise FacrerandError(
            f"The id column {series.name!r} is empty in {rows_named(series.index, codes < 0)}. Give every unit an id."
        )
    distinct = [tidy_text(plain(value)) for value in values]
    texts = [distinct[code] for code in codes]
    _refuse_duplicates(texts, series.name)
    return texts


def _refuse_duplicates(texts: Sequence[str], name: object) -> None:
    repeated = [text for text, count in Counter(texts).items() if count > 1]
    if repeated:
        raise FacrerandError(
            f"The id column {name!r} has duplicate ids: {quoted(repeated)}. Keep one row for each unit."
        )


def canonical_order(ids: Sequence[str]) -> np.ndarray:
    """Ids made of digits first, by value; then the rest by code point. Part of the frozen stream."""

    def key(row: int) -> tuple[int, int, str, str]:
        text = ids[row]
        digits = text.lstrip("0")
        return (0, len(digits), digits, text) if text.isascii() and text.isdigit() else (1, 0, text, "")

    return np.array(sorted(range(len(ids)), key=key), dtype=np.intp)


def match_ids(series: pd.Series, known: Sequence[str]) -> np.ndarray:
    """For each row, the position of its id in `known`, allowing for what files do to an id's spelling."""
    texts = id_texts(series)
    exact = {text: position for position, text in enumerate(known)}
    if len(texts) == len(known) and all(text in exact for text in texts):
        return np.array([exact[text] for text in texts], dtype=np.intp)
    loose: dict[str, list[int]] = {}
    for position, text in enumerate(known):
        loose.setdefault(label_key(text), []).append(position)
    respelt: dict[str, list[int]] = {}
    for position, text in enumerate(known):
        for spelling in _spellings(text):
            respelt.setdefault(spelling, []).append(position)
    zeros_kept = any(len(text) > 1 and text.isdigit() and text.startswith("0") for text in texts)
    positions, unknown = [], []
    for text in texts:
        options = loose.get(label_key(text)) or sorted(
            {each for key in _spellings(text) for each in respelt.get(key, ())}
        )
        if text in exact and (zeros_kept or not text.isdigit()):
            options = [exact[text]]
        if len(options) > 1:
            raise FacrerandError(
                f"The id {text!r} in column {series.name!r} is ambiguous: it could be any of "
                f"{quoted(known[option] for option in options)}. Restore the ids as they were assigned, "
                "leading zeros included, and store the column as text."
            )
        positions += options
        unknown += [] if options else [text]
    if unknown:
        raise FacrerandError(
            f"Column {series.name!r} has {counted(len(unknown), 'unknown id')}, not in the design: "
            f"{quoted(unknown)}. The design's ids look like {quoted(known[:2])}. Correct or remove those rows."
        )
    _refuse_duplicates([known[position] for position in positions], series.name)
    return np.array(positions, dtype=np.intp)


def _spellings(text: str) -> set[str]:
    """What a date or a fraction has in common with itself after a trip through another format."""
    moment = _MOMENT.fullmatch(text)
    if moment:
        day, minutes, seconds, fraction, zone = moment.groups(default="")
        offset = "+00:00" if zone == "Z" else zone
        return {f"{day} {minutes or '00:00'}{seconds or ':00'}.{fraction.rstrip('0')}{offset}"}
    number = float(text) if PLAIN_NUMBER.fullmatch(text) else 0.0
    if not abs(number) < 1e15 or number.is_integer():
        return set()
    # Spreadsheets keep 15 digits. Stata's floats are single precision: its 100.1 is 100.0999984741211.
    spellings = {f"{number:.15g}"}
    single = np.float32(number)
    if f"{float(single):.15g}" in spellings:
        spellings.add(f"{float(str(single)):.15g}")
    return spellings


def group_codes(series: pd.Series, role: str) -> np.ndarray:
    """Each row's block or cluster, numbered by first appearance."""
    if series.dtype.kind in "iu" and not series.hasnans:  # Whole numbers have one spelling each.
        return pd.factorize(series)[0]
    labels = as_labels(series)
    refuse_missing({str(series.name): labels}, f"Every unit needs a {role}.")
    spellings = {tidy_text(plain(value)) for value in series.unique()}
    if len(spellings) > labels.nunique():
        merged = sorted(spellings - set(map(str, labels.cat.categories)))
        warn(
            f"In column {series.name!r}, labels that differ only in letter case or width are one {role}: "
            f"{quoted(merged)}. Rename them if they are different {role}s."
        )
    return pd.factorize(labels.cat.codes)[0]


def combination_codes(
    data: pd.DataFrame, names: Sequence[str], role: str, within: np.ndarray | None = None
) -> np.ndarray:
    """Each row's group, where a group is a combination of these columns' labels inside one group of `within`."""
    codes = np.zeros(len(data), dtype=np.intp) if within is None else within
    for name in names:
        labels = column(data, name, f"{role.replace(' ', '_')}s")
        codes = pd.factorize(codes * len(data) + group_codes(labels, role))[0]
    return codes
