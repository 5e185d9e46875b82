"""Rank decisions, made one way for the criterion and the model, whatever the columns' units."""

import numpy as np

# Above the rounding of single-precision columns, far below any variation that was measured.
RANK_TOLERANCE = 1e-6
# Centring a constant leaves rounding noise of about this size, relative to the constant.
_CONSTANT_TOLERANCE = 1e-13


def centred(matrix: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Columns less their (group) means. A column that was constant becomes exactly zero."""
    counts = None if groups is None or not groups.any() else np.maximum(np.bincount(groups), 1)
    result = np.array(matrix, dtype=float, order="F")
    for column in result.T:
        size = np.abs(column).max()
        for _ in range(2):  # The second pass removes what rounding left of a large mean.
            if groups is None or counts is None:
                column -= column.cumsum()[-1] / len(column)  # Summed in order, as bincount sums.
            else:
                column -= (np.bincount(groups, column) / counts)[groups]
        if np.abs(column).max() <= _CONSTANT_TOLERANCE * size:
            column[:] = 0
    return result


def column_scales(matrix: np.ndarray) -> np.ndarray:
    """Column lengths, safe from overflow; 1 for a column of zeros."""
    largest = np.abs(matrix).max(axis=0, initial=0)
    scales = largest * np.linalg.norm(matrix / np.where(largest > 0, largest, 1), axis=0)
    return np.where(scales > 0, scales, 1)


def orthonormal(columns: np.ndarray, against: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt on columns of length at most 1, in order, skipping those that add nothing.

    Returns the new basis vectors, orthogonal also to the orthonormal `against`, and the numbers of
    the columns that gave them.
    """
    if against is not None:
        for _ in range(2):
            columns = columns - against @ (against.T @ columns)
    rows, count = columns.shape
    if 0 < count <= rows:
        basis, triangle = np.linalg.qr(columns)
        if np.abs(triangle.diagonal()).min() > RANK_TOLERANCE:
            return basis * np.sign(triangle.diagonal()), np.arange(count)
    basis = np.empty((rows, min(rows, count)), order="F")
    kept: list[int] = []
    for index, column in enumerate(columns.T):
        found = basis[:, : len(kept)]
        for _ in range(2):
            column = column - found @ (found.T @ column)
        length = np.linalg.norm(column)
        if length > RANK_TOLERANCE:
            basis[:, len(kept)] = column / length
            kept.append(index)
    return basis[:, : len(kept)], np.array(kept, dtype=np.intp)
