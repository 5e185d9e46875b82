"""Numbers as text, with one number of decimals down a column so that the points line up."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def decimals_for(values: Iterable[float]) -> int | None:
    """Enough decimals for three digits of a typical value; None where that needs an exponent."""
    sizes = _sizes(values)
    if not len(sizes):
        return 3
    decimals = 2 - math.floor(math.log10(np.median(sizes)))
    return None if decimals > 8 or sizes.max() >= 1e12 else max(decimals, 3 if sizes.max() < 1000 else 0)


def decimals_for_error(errors: Iterable[float]) -> int | None:
    """For a published table: two digits of a typical standard error, or three if it begins with 1 or 2."""
    sizes = _sizes(errors)
    if not len(sizes):
        return 2
    decimals = 1 - math.floor(math.log10(np.median(sizes) / 3))
    return None if decimals > 8 or sizes.max() >= 1e12 else max(decimals, 0)


def _sizes(values: Iterable[float]) -> np.ndarray:
    """Without those that are not finite, or are zero but for rounding."""
    sizes = np.abs([value for value in values if math.isfinite(value)])
    return sizes[sizes > 1e-12 * sizes.max(initial=0)]


def number(value: float, decimals: int | None) -> str:
    if math.isnan(value):
        return ""
    if decimals is not None and abs(value) * 10.0**decimals < 1e9:
        value = round(value, decimals + 6)  # Otherwise rounding error would decide a tie such as 6673.5.
    text = f"{value:.3e}" if decimals is None else f"{value:.{decimals}f}"
    return text.lstrip("-") if float(text) == 0 else text


def p_value(value: float, decimals: int = 4) -> str:
    least = 10.0**-decimals
    return f"<{least:.{decimals}f}" if value < least else number(value, decimals)


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def column_texts(values: pd.Series, decimals: int | None) -> list[Any]:
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    return [number(value, decimals_for(values) if decimals is None else decimals) for value in values]
