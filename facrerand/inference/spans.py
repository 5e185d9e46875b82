"""What a refit needs of a group whose rows all get one cell: a few sums, however many rows it has."""

import numpy as np
from scipy import sparse

from ..partitions import indicators

_NO_RANK = 1e-10


class Spans:
    """Within such a group, every column that a draw can change is a combination of the `multipliers`: 1, and the
    covariates that interact with a factor. This has an orthonormal basis of them for each group.

    A group's `depth` coordinates stand in for its rows. Where the multipliers are dependent, the spare ones are zero.
    """

    def __init__(self, groups: np.ndarray, multipliers: list[np.ndarray]) -> None:
        self.depth, members = len(multipliers), indicators(groups).T
        columns = np.column_stack([each / np.linalg.norm(each) for each in multipliers])
        grams = np.stack([members @ (columns * each[:, None]) for each in columns.T], axis=1)
        variances, axes = np.linalg.eigh(grams)
        is_used = variances > _NO_RANK * variances[:, -1:]
        whiteners = axes / np.sqrt(np.where(is_used, variances, np.inf))[:, None]
        values = sum(each[:, None] * whiteners[groups, number] for number, each in enumerate(columns.T))
        places = groups[:, None] * self.depth + np.arange(self.depth)
        starts = np.arange(len(groups) + 1) * self.depth
        self._basis = sparse.csr_matrix((np.ravel(values), places.ravel(), starts))
        self.ranks = is_used.sum(axis=1)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """From a value for each row on the last axis, to one for each coordinate."""
        found = [self._basis.T @ each for each in values.reshape(-1, values.shape[-1])]
        return np.reshape(found, (*values.shape[:-1], self._basis.shape[1]))

    def projection(self, values: np.ndarray) -> np.ndarray:
        return self._basis @ self.coordinates(values)

    def sums_of_squares(self, values: np.ndarray) -> np.ndarray:
        """Of the projection, in each group."""
        return (self.coordinates(values).reshape(-1, self.depth) ** 2).sum(axis=1)
