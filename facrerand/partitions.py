"""Ways to divide units into groups. Each is an array with every unit's group, numbered from 0 with no gaps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from . import limits
from .linear import centred

Item = TypeVar("Item")
_ROUNDING = 1e-9


def count(groups: np.ndarray) -> int:
    return int(groups.max()) + 1


def renumbered(labels: np.ndarray) -> np.ndarray:
    """Groups from any whole numbers, in the same order."""
    return np.unique(labels, return_inverse=True)[1]


def firsts(groups: np.ndarray) -> np.ndarray:
    """One unit of each group: its first."""
    return np.unique(groups, return_index=True)[1]


def crossing(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """The groups of units that are together in every one of these."""
    for other in others:
        first = renumbered(first.astype(np.int64) * count(other) + other)
    return first


def lies_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each group of `inner` has one value of `outer`."""
    one_of_each = np.empty(count(inner), dtype=outer.dtype)
    one_of_each[inner] = outer
    return np.array_equal(one_of_each[inner], outer)


def is_finer(inner: np.ndarray, outer: np.ndarray) -> bool:
    return count(inner) > count(outer) and lies_within(inner, outer)


def are_same(one: np.ndarray, other: np.ndarray) -> bool:
    return count(one) == count(other) and lies_within(one, other)


def linked(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The smallest groups that split no group of either."""
    meetings = indicators(one).T @ indicators(other)
    graph = sparse.bmat([[None, meetings], [meetings.T, None]])
    return connected_components(graph, directed=False)[1][one].astype(np.intp)


def indicators(groups: np.ndarray) -> sparse.csr_matrix:
    """A row for each unit, with a 1 in its group's column."""
    return sparse.csr_matrix((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


def group_means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """From a row of `values` for each unit to a row for each group."""
    if weights is not None and not groups.any():  # A GLM asks for this at every step.
        return (weights @ values / weights.sum())[None]
    weighted = values if weights is None else values * weights[:, None]
    return indicators(groups).T @ weighted / np.bincount(groups, weights)[:, None]


def finest(groupings: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Those that no other one subdivides, each once, with the most groups first."""
    kept: list[np.ndarray] = []
    for groups in sorted(groupings, key=count, reverse=True):
        if not any(lies_within(other, groups) for other in kept):
            kept.append(groups)
    return kept


def largest_first(items: Sequence[Item], groups_of: Callable[[Item], np.ndarray]) -> list[Item]:
    """Each after all that it lies within, and otherwise in the order given."""
    groupings = list(map(groups_of, items))
    depths = [sum(is_finer(groups, other) for other in groupings) for groups in groupings]
    return [items[number] for number in np.argsort(depths, kind="stable")]


@dataclass(frozen=True, eq=False)
class GroupTerms:
    """A term for each group of `blocks`, and for each group of the groupings that cross them.

    They are *absorbed*: taken out of the other columns, and never given columns of their own. So thousands of groups
    cost almost nothing. With `weights`, which need blocks alone, a block's term is its weighted mean.
    """

    blocks: np.ndarray
    crossed: tuple[np.ndarray, ...] = ()
    weights: np.ndarray | None = None

    @classmethod
    def of(cls, groupings: Sequence[np.ndarray]) -> "GroupTerms":
        blocks, *crossed = finest(map(renumbered, groupings))
        return cls(blocks, tuple(crossed))

    @cached_property
    def dummies(self) -> sparse.csr_matrix:
        if not self.crossed:
            return sparse.csr_matrix((len(self.blocks), 0))
        return sparse.hstack(list(map(indicators, self.crossed)), format="csr")

    @cached_property
    def _block_basis(self) -> sparse.csr_matrix:
        return indicators(self.blocks) @ sparse.diags(np.bincount(self.blocks) ** -0.5)

    @cached_property
    def whitener(self) -> sparse.csr_matrix:
        """What makes the `dummies` orthonormal, once their block means are taken out."""
        if not self.crossed:
            return sparse.csr_matrix((0, 0))
        on_blocks = self._block_basis.T @ self.dummies
        gram = sparse.csr_matrix(self.dummies.T @ self.dummies - on_blocks.T @ on_blocks)
        # Groups that share no block are fitted apart, as two people's visits are.
        parts = connected_components(on_blocks.T @ on_blocks, directed=False)[1]
        fix = "Analyse the means of larger groups, or leave one kind of group out."
        limits.require_at_most(int(np.bincount(parts).max()), limits.COLUMNS, "groups that cross one another", fix)
        order, sizes = np.argsort(parts, kind="stable"), np.bincount(parts)
        roots = []
        for size in np.unique(sizes).tolist():  # Parts of one size are decomposed together.
            members = order[sizes[parts[order]] == size]
            own, small = gram[members][:, members].tocoo(), np.zeros((len(members), size))
            small[own.row, own.col % size] = own.data
            variances, axes = np.linalg.eigh(small.reshape(-1, size, size))
            part, axis = np.nonzero(variances > _ROUNDING * variances[:, -1:].clip(min=1))
            values = axes[part, :, axis] / np.sqrt(variances[part, axis])[:, None]
            places = members.reshape(-1, size)[part].ravel(), np.arange(len(part)).repeat(size)
            roots.append(sparse.coo_matrix((values.ravel(), places), shape=(len(parts), len(part))))
        return sparse.hstack(roots, format="csr")

    @property
    def rank(self) -> int:
        return count(self.blocks) + (self.whitener.shape[1] if self.crossed else 0)

    def crossed_part(self, values: np.ndarray) -> np.ndarray:
        """What the crossed groups add to each row of `values`, when they are fitted beside the blocks."""
        totals = self.dummies.T @ centred(values, self.blocks)
        return self.dummies @ (self.whitener @ (self.whitener.T @ totals))

    def removed_from(self, values: np.ndarray) -> np.ndarray:
        """The columns' residuals. A column that the groups explain becomes exactly zero."""
        within = centred(values, self.blocks)
        if self.weights is not None:
            return within - group_means(within, self.blocks, self.weights)[self.blocks]
        if not self.crossed:
            return within
        left = centred(within - self.crossed_part(within), self.blocks)
        return left * (np.abs(left).max(axis=0) > _ROUNDING * np.abs(within).max(axis=0))

    def crossed_basis(self) -> sparse.csr_matrix:
        """Orthonormal columns for what the crossed groups add to the blocks."""
        if not self.crossed:
            return self.dummies
        columns = self.dummies @ self.whitener
        return columns - self._block_basis @ (self._block_basis.T @ columns)

    def basis(self) -> sparse.csr_matrix:
        return sparse.hstack([self._block_basis, self.crossed_basis()], format="csr")

    @cached_property
    def leverage(self) -> np.ndarray:
        if not self.crossed:
            return (1 if self.weights is None else self.weights) / np.bincount(self.blocks, self.weights)[self.blocks]
        return np.asarray(self.basis().power(2).sum(axis=1)).ravel()
