"""Tables of other libraries, polars and Arrow, as pandas DataFrames. Neither library is imported unless it made one."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from ..errors import FacrerandError


class OtherTable(Protocol):
    def to_pandas(self) -> Any: ...


def converted(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if library == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if library == "pyarrow" and hasattr(data, "schema"):
        return _from_arrow(data.read_all() if hasattr(data, "read_all") else data)
    # One row may be given as its values by name.
    is_named = isinstance(data, Mapping) or (isinstance(data, pd.Series) and data.index.inferred_type == "string")
    if is_named and len(data) and all(map(pd.api.types.is_scalar, dict(data).values())):
        return pd.DataFrame([dict(data)])
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise FacrerandError(f"Cannot make a table of these data: {error}. Give columns of one length.") from None
    raise FacrerandError(
        f"data must be a pandas DataFrame, a polars or Arrow table, or the path of a file; got a {type(data).__name__}."
    )


def _from_polars(column: Any) -> pd.Series:
    """By way of NumPy, since polars's own conversion needs pyarrow. Only an Enum has an order of levels."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list()))
    if kind in ("Array", "List", "Struct", "Int128", "UInt128"):
        return pd.Series(column.to_list(), dtype=object)
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas(date_as_object=False)
    if table.schema.pandas_metadata:
        return frame.reset_index() if any(frame.index.names) else frame
    # Arrow lists a dictionary's labels as they first appear, and row order must not set an effect's sign.
    unordered = [
        title for title, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype) and not kind.ordered
    ]
    return frame.astype(dict.fromkeys(unordered, object))
