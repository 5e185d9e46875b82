"""A column of data to and from the plain values of a record.

JSON has text, finite numbers and booleans. A whole column of dates or durations is stored as text and
marked by its `kind`. Any other value becomes an object that names its `type`, as in
{"type": "number", "text": "inf"}. Those objects, `timezone` and `ordered` came with format version 2.
"""

import datetime
import math
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..columns.values import distinct_values, plain

_KINDS = {"f": "float", "m": "duration", "M": "date"}
# For each name: the values' class, and how to read one back from its text. A datetime is also a date, so it is first.
_TYPES: dict[str, tuple[type, Callable[[str], Any]]] = {
    "timestamp": (datetime.datetime, pd.Timestamp),
    "day": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, pd.Timedelta),
    "decimal": (Decimal, Decimal),
}


def encode_value(value: Any) -> Any:
    if isinstance(value, float | np.floating) and math.isinf(value):
        return {"type": "number", "text": str(value)}
    if isinstance(value, pd.Period):
        return {"type": "period", "text": str(value.start_time), "frequency": value.freqstr}
    if isinstance(value, pd.Interval):
        # Ends keep their own type, since (1.0, 2.0] and (1, 2] are different labels.
        ends = [
            float(end) if isinstance(end, float) and math.isfinite(end) else encode_value(end)
            for end in (value.left, value.right)
        ]
        return {"type": "interval", "ends": ends, "closed": value.closed}
    name = next((name for name, (kind, _) in _TYPES.items() if isinstance(value, kind)), None)
    return {"type": name, "text": str(value)} if name else plain(value)


def decode_value(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if stored["type"] == "number":
        return float(stored["text"])
    if stored["type"] == "period":
        return pd.Period(stored["text"], stored["frequency"])
    if stored["type"] == "interval":
        return pd.Interval(*map(decode_value, stored["ends"]), closed=stored["closed"])
    return _TYPES[stored["type"]][1](stored["text"])


def encode_column(series: pd.Series) -> dict[str, Any]:
    if series.dtype == np.float64 and np.isfinite(series).all():  # The same values, but much sooner.
        numbers = series.to_numpy()
        as_plain = numbers.astype(object)
        is_whole = (numbers == numbers.round()) & (np.abs(numbers) < 2**53)
        as_plain[is_whole] = numbers[is_whole].astype(np.int64).astype(object)
        return {"name": series.name, "kind": "float", "values": as_plain.tolist()}
    codes, distinct = distinct_values(series)
    kind = _KINDS.get(series.dtype.kind, "values")
    values = [*map(plain if kind in ("date", "duration") else encode_value, distinct), None]
    stored = {"name": series.name, "kind": kind, "values": [values[code] for code in codes.tolist()]}
    if isinstance(series.dtype, pd.CategoricalDtype):
        stored.update(kind="category", categories=[encode_value(value) for value in series.cat.categories])
        if series.cat.ordered:
            stored["ordered"] = True
    zone = getattr(distinct[0], "tzinfo", None) if kind == "date" and distinct else None
    if zone is not None:
        stored["timezone"] = str(zone)
    return stored


def needs_version_2(stored: dict[str, Any]) -> bool:
    values = (*stored["values"], *stored.get("categories", ()))
    return "timezone" in stored or "ordered" in stored or dict in map(type, values)


def decode_column(stored: dict[str, Any]) -> pd.Series:
    values, kind = stored["values"], stored["kind"]
    if dict in map(type, values):
        values = list(map(decode_value, values))
    if kind == "category":
        categories = [decode_value(value) for value in stored["categories"]]
        places = {category: place for place, category in enumerate(categories)}
        codes = [places.get(value, -1) for value in values]
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(categories), ordered=stored.get("ordered", False)))
    if kind == "date":
        return _dates([pd.Timestamp(value) for value in values], stored.get("timezone"))
    if kind == "duration":
        return pd.Series([pd.Timedelta(value) for value in values])
    if kind == "float":
        return pd.Series(values, dtype=float)
    # As floats, whole numbers beside a gap or a fraction would lose their last digits.
    long = any(isinstance(value, int) and abs(value) > 2**53 for value in values)
    return pd.Series(values, dtype=object if long and not all(isinstance(value, int) for value in values) else None)


def _dates(moments: list[pd.Timestamp], zone: str | None) -> pd.Series:
    dates = pd.Series(moments)
    if dates.dtype == object:  # Summer and winter time have different offsets.
        dates = pd.to_datetime(dates, utc=True)
    if zone is not None:
        with suppress(KeyError, ValueError, OSError):  # The moments are right even where the zone is unknown.
            return dates.dt.tz_convert(zone)
    return dates
