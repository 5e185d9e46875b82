"""A rare label that is nearly a common one, as North. is nearly North, is probably a slip of the hand.

It would become a level of its own, so it gets a warning. It is never merged: only the user knows.
Labels that differ by design, in a digit, a sign or a short word such as Group A and Group B, are left alone.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ..errors import counted, listing, warn
from .values import folded

_MOST_LEVELS = 100
_TIMES_AS_COMMON = 4
_SHORTEST_WORD = 4


def warn_of_near_spellings(table: pd.DataFrame, names: Iterable[Any]) -> None:
    """A categorical column is left alone, since its levels were declared."""
    wanted = set(names)
    found = [
        f"in column {name!r}, {rare!r} ({counted(count, 'row')}) may be {common!r}"
        for name, values in table.items()
        if name in wanted and values.dtype.kind == "O" and not isinstance(values.dtype, pd.CategoricalDtype)
        for rare, count, common in _slips(values)
    ]
    if found:
        warn(
            f"Nearly the same labels count as different levels: {listing(found, 4)}. Correct the spelling. If the "
            "levels do differ, read the column with text= and make it categorical with astype('category')."
        )


def _slips(values: pd.Series) -> Iterator[tuple[str, int, str]]:
    try:
        written = values.value_counts()
    except TypeError:  # Containers are refused where the column is used.
        return
    if len(written) > min(_MOST_LEVELS, len(values) / 2):
        return
    counts, spelling = Counter[str](), dict[str, str]()
    for label, count in written.items():
        if isinstance(label, str):
            key = folded(label)
            counts[key] += count
            spelling.setdefault(key, label)
    for rare, count in counts.items():
        if count <= max(2, len(values) / 100):
            commoner = (key for key, many in counts.most_common() if many >= _TIMES_AS_COMMON * count)
            common = next((key for key in commoner if _nearly(rare, key)), None)
            if common:
                yield spelling[rare], count, spelling[common]


def meant_by(label: str, known: Iterable[str]) -> str | None:
    """A known label that a new one nearly is, or that differs from it as F does from Female."""
    for each in known:
        short, long = sorted((folded(label), folded(each)), key=len)
        if _nearly(folded(label), folded(each)) or (len(short) == 1 and long.isalpha() and long.startswith(short)):
            return each
    return None


def _words(label: str) -> list[str]:
    """Without accents and idle punctuation. Signs, and marks beside digits, carry meaning and stay."""
    bare = "".join(each for each in unicodedata.normalize("NFD", label) if not "\u0300" <= each <= "\u036f")
    return re.sub(r"[.,;:'’\"`!_](?!\d)|(?<=[^\W\d])-(?=[^\W\d])", " ", bare).split()


def _nearly(rare: str, common: str) -> bool:
    first, second = _words(rare), _words(common)
    if "".join(first) == "".join(second):
        return len("".join(second)) > 1
    differing = [(one, other) for one, other in zip(first, second) if one != other]
    if len(first) != len(second) or len(differing) != 1:
        return False
    one, other = differing[0]
    return (one + other).isalpha() and len(other) >= _SHORTEST_WORD and _one_slip_apart(one, other)


def _one_slip_apart(rare: str, common: str) -> bool:
    """A letter dropped, added, swapped with its neighbour or mistyped."""
    place = next(
        (place for place, pair in enumerate(zip(rare, common)) if pair[0] != pair[1]), min(map(len, (rare, common)))
    )
    one, other = rare[place:], common[place:]
    if one[2:] == other[2:] and one[:2] == other[1::-1] and len(one) > 1:
        return True
    # Short words and first letters often differ by one on purpose: Iran and Iraq, typical and atypical.
    if place == 0 or len(common) <= _SHORTEST_WORD:
        return place > 0 and one[1:] == other and one[0] == rare[place - 1]
    return one[1:] == other or one == other[1:] or one[1:] == other[1:]
