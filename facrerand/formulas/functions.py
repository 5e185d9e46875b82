"""The functions that a formula may call: patsy's, some of NumPy's, and those that R users reach for.

`scale` and `poly` remember the data that they first saw, so new rows are put on the same scale.
"""

from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .. import limits


class _Remembering:
    """patsy's protocol for a transformation that learns from the data."""

    def memorize_chunk(self, values: Any, *_: Any, **__: Any) -> None:
        self.seen = values

    def memorize_finish(self) -> None:
        self.mean, self.sd = np.nanmean(self.seen), np.nanstd(self.seen, ddof=1)


class _Scale(_Remembering):
    def transform(self, values: Any) -> Any:
        return (values - self.mean) / self.sd


class _Poly(_Remembering):
    def transform(self, values: Any, degree: int, raw: bool = False) -> np.ndarray:
        """Orthonormal polynomials, as R's poly() gives them."""
        if not 0 < degree < len(np.unique(self.seen)):
            raise ValueError("the degree must be at least 1 and less than the number of distinct values")
        if degree > limits.LEVELS:
            raise ValueError(f"powers above {limits.LEVELS} cannot be told apart in floating point")
        if raw:
            return np.vander(values, degree + 1, increasing=True)[:, 1:]

        def powers(numbers: Any) -> np.ndarray:
            return np.vander((numbers - self.mean) / self.sd, degree + 1, increasing=True)

        basis, triangle = np.linalg.qr(powers(self.seen))
        if not np.array_equal(values, self.seen):
            basis = np.linalg.solve(triangle.T, powers(values).T).T
        return (basis * np.sign(triangle.diagonal()))[:, 1:]


def _factor(values: Any, contrast: Any = None, levels: Any = None, ordered: bool = False) -> Any:
    if isinstance(contrast, list):  # R's second argument is the levels, and patsy's is the coding.
        contrast, levels = None, contrast
    return patsy.builtins.C(values, contrast, levels)


def _relevel(values: Any, ref: Any) -> Any:
    return patsy.builtins.C(values, patsy.builtins.Treatment(ref))


FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "sqrt", "exp", "abs")},
    "log": lambda values, base=None: np.log(values) if base is None else np.log(values) / np.log(base),
    "np": np,
    "factor": _factor,
    "ordered": _factor,
    "relevel": _relevel,
    "cbind": lambda *columns: np.column_stack(columns),
    "offset": lambda values: values,
    "c": lambda *values: list(values),
    "scale": patsy.stateful_transform(_Scale),
    "poly": patsy.stateful_transform(_Poly),
    "isna": pd.isna,
    "notna": pd.notna,
    "asin": np.arcsin,
    "int": int,
    "float": float,
}
# Calls that say "these values are categories".
CATEGORY_FUNCTIONS = ("C", "factor", "ordered", "relevel")
R_SPELLINGS = {
    "as.factor": "factor",
    "as.ordered": "ordered",
    "is.na": "isna",
    "TRUE": "True",
    "FALSE": "False",
    "contr.sum": "Sum",
    "contr.treatment": "Treatment",
    "contr.helmert": "Helmert",
    "contr.poly": "Poly",
    "sum": "Sum",
    "helmert": "Helmert",
}
