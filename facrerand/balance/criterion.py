"""One rule for every design: stack the imbalances, and let a tier balance what earlier tiers have left.

An imbalance is an effect's estimator applied to a covariate. Under the base randomization their
covariance is (contrast covariance) ⊗ (covariate covariance). After whitening both sides, a
constraint is an orthonormal basis, and its distance is a squared length.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import limits
from ..errors import MORE_TO_COME, FacrerandError, counted
from ..formulas.parse import BALANCE_FEWER, require_few_to_balance
from ..linear import column_scales, orthonormal
from ..memory import require_memory
from ..sampling.problem import Balance, Layout
from ..treatments.cells import Cells, Effect, label
from ..units.strata import SUBPLOTS, WHOLE_PLOTS, Stratum, strata_of, stratum_of
from ..units.units import Units
from .covariance import fixed_cell_sizes, inverse_sizes, kept_by_blocks, part_in_stratum, unit_weights, whiten
from .tiers import TierRequest

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Constraint:
    tier: int
    effects: tuple[Effect, ...]
    df: int

    @property
    def label(self) -> str:
        return " + ".join(map(label, self.effects))


class NothingToBalance(FacrerandError):
    tier = 0


class Criterion:
    """The constraints and their arrays. `balance(thresholds)` hands them to the samplers.

    `spans[formula][stratum]` is a basis of that formula's covariates, in terms of the whitened ones.
    """

    def __init__(
        self,
        tiers: Sequence[TierRequest],
        covariates: pd.DataFrame,
        columns: dict[str, list[str]],
        cells: Cells,
        units: Units,
        layout: Layout,
        contrasts_of: Callable[[Effect], np.ndarray],
    ) -> None:
        require_few_to_balance(covariates.shape[1])
        require_memory(len(units) * covariates.shape[1], f"balancing {covariates.shape[1]:,} covariates", BALANCE_FEWER)
        self._strata, self.cell_sizes = strata_of(units, cells.names), fixed_cell_sizes(layout)
        whitened, by_stratum = whiten(units.means(covariates.to_numpy(dtype=float)), layout, self._strata)
        self.covariates = np.ascontiguousarray(whitened)
        self.spans = {
            formula: [orthonormal(own[:, covariates.columns.get_indexer(names)])[0] for own in by_stratum]
            for formula, names in columns.items()
        }
        for formula, spans in self.spans.items():
            _require_usable(formula, max(span.shape[1] for span in spans), units)
        self._layout = layout
        effects = list(dict.fromkeys(effect for tier in tiers for group in tier.groups for effect in group))
        for effect in effects:
            _require_workable(len(cells.column_labels(effect)), self.covariates.shape[1])
        numbers = [stratum_of(self._strata, effect) for effect in effects]
        blocks = [
            part_in_stratum(contrasts_of(effect), cells, layout.shares, self._strata[number])
            for effect, number in zip(effects, numbers)
        ]
        self._stratum_of_column = [number for number, block in zip(numbers, blocks) for _ in block.T]
        contrasts = np.hstack([np.empty((len(cells), 0)), *blocks])
        self.cell_scale = np.sqrt(inverse_sizes(layout))[:, None]
        self.contrasts = contrasts / column_scales(contrasts * self.cell_scale)
        ends = np.cumsum([block.shape[1] for block in blocks], dtype=int)
        self._columns = {
            effect: np.arange(end - block.shape[1], end) for effect, block, end in zip(effects, blocks, ends)
        }
        self._whiten_contrasts(cells.is_full)
        self._roots = self._roots_where_confounded()
        self.whitener = self._whitener()
        self.constraints: list[Constraint] = []
        rows = [sparse.csr_matrix((0, self.contrasts.shape[1] * self.covariates.shape[1]))]
        for number, tier in enumerate(tiers, start=1):
            rows += self._add_tier(number, tier)
        self.mixing = sparse.vstack(rows, format="csr")

    def _whiten_contrasts(self, independent: bool) -> None:
        """Replace each family of correlated contrasts by an orthonormal one.

        `independent` says that no contrast is aliased, so that a family's size is known before the costly step.
        """
        scaled = self.contrasts * self.cell_scale
        _, self._family = connected_components(sparse.csr_matrix(np.abs(scaled.T @ scaled) > _NEGLIGIBLE))
        self._coordinates: dict[int, np.ndarray] = {}
        self._balanced: dict[int, np.ndarray] = {}
        for family in np.unique(self._family):
            members = np.flatnonzero(self._family == family)
            self._coordinates[family] = np.ones((1, 1))
            if independent:
                _require_workable(len(members), self.covariates.shape[1])
            if len(members) > 1:
                basis, _ = orthonormal(scaled[:, members])
                self._coordinates[family] = basis.T @ scaled[:, members]
                self.contrasts[:, members[: basis.shape[1]]] = basis / self.cell_scale
            _require_workable(len(self._coordinates[family]), self.covariates.shape[1])
            self._balanced[family] = np.empty((len(self._coordinates[family]) * self.covariates.shape[1], 0))

    def _roots_where_confounded(self) -> dict[int, np.ndarray]:
        """For each contrast that some blocks confound, the square root of the covariates' covariance in the others."""
        roots = {}
        for column, contrast in enumerate(self.contrasts.T):
            kept = kept_by_blocks(self._layout, contrast)
            if not kept.all():
                weights = unit_weights(self._layout) * kept[self._layout.blocks]
                variances, axes = np.linalg.eigh(self.covariates.T * weights @ self.covariates)
                roots[column] = axes * np.sqrt(np.where(variances > _NEGLIGIBLE, variances, 0)) @ axes.T
        return roots

    def _whitener(self) -> sparse.csr_matrix | None:
        if not any(root.any() for root in self._roots.values()):
            return None
        inverses = {column: np.linalg.pinv(root, _NEGLIGIBLE, hermitian=True) for column, root in self._roots.items()}
        unchanged = sparse.eye(self.covariates.shape[1])
        blocks = [inverses.get(column, unchanged) for column in range(self.contrasts.shape[1])]
        return sparse.csr_matrix(sparse.block_diag(blocks))

    def _span(self, formula: str, column: int) -> np.ndarray:
        """What the contrast in this column can see of a formula's covariates."""
        stratum = self._stratum_of_column[column]
        span = self.spans[formula][stratum]
        if self.cell_sizes is not None:
            _require_room_in_stratum(formula, span.shape[1], self._strata[stratum])
        return orthonormal(self._roots[column] @ span)[0] if column in self._roots else span

    def _add_tier(self, number: int, tier: TierRequest) -> list[sparse.csr_matrix]:
        n_covariates = self.covariates.shape[1]
        rows, found = [], []
        for position, group in enumerate(tier.groups):
            wanted = np.concatenate([self._columns[effect] for effect in group])
            threshold = tier.thresholds[position] if tier.thresholds else 0
            parts = []
            for family in np.unique(self._family[wanted]):
                members = np.flatnonzero(self._family == family)
                coordinates = self._coordinates[family]
                raw = np.kron(coordinates[:, np.isin(members, wanted)], self._span(tier.balance, members[0]))
                basis, _ = orthonormal(raw, against=self._balanced[family])
                entries = (members[: len(coordinates), None] * n_covariates + np.arange(n_covariates)).ravel()
                row, entry = np.nonzero(np.abs(basis.T) > _NEGLIGIBLE)
                shape = (basis.shape[1], self.contrasts.shape[1] * n_covariates)
                parts.append(sparse.csr_matrix((basis[entry, row], (row, entries[entry])), shape=shape))
                # A constraint that everything passes balances nothing, so it leaves everything.
                if tier.accept != 1 and threshold < np.inf:
                    found.append((family, basis))
            df = sum(part.shape[0] for part in parts)
            if df:
                self.constraints.append(Constraint(number, group, df))
                rows += parts
        if not rows:
            cause = "earlier tiers already balance its covariates for its effects"
            if self._roots:
                cause = f"blocks confound its effects, or {cause}"
            if len(self._strata) > 1:
                cause = f"its covariates do not vary where its effects are randomized, or {cause}"
            error = NothingToBalance(
                f"Tier {number} has nothing left to balance: {cause}. "
                "Give it other effects or covariates, or remove it."
            )
            error.tier = number
            raise error
        for family in {family for family, _ in found}:
            bases = np.hstack([basis for owner, basis in found if owner == family])
            self._balanced[family] = np.hstack(
                [self._balanced[family], orthonormal(bases, against=self._balanced[family])[0]]
            )
        return rows

    def balance(self, thresholds: Sequence[float] | np.ndarray) -> Balance:
        bounds = np.cumsum([0, *(constraint.df for constraint in self.constraints)])
        thresholds = np.array(thresholds, dtype=float)
        return Balance(self.covariates, self.contrasts, self.mixing, bounds, thresholds, self.whitener, self.cell_sizes)


def _require_workable(contrasts: int, covariates: int) -> None:
    limits.require_at_most(
        contrasts * covariates,
        limits.CORRELATED_IMBALANCES,
        f"correlated imbalances ({counted(contrasts, 'contrast')} times {counted(covariates, 'covariate')})",
        "Contrasts are correlated within an effect that has more than two levels, and across effects if cells are "
        "unequal. Balance fewer effects or covariates, or use fewer levels.",
    )


def _require_room_in_stratum(formula: str, rank: int, stratum: Stratum) -> None:
    if rank and rank >= stratum.df:
        places = {"": "within the blocks", WHOLE_PLOTS: "among the whole plots", SUBPLOTS: "within the whole plots"}
        where = places.get(stratum.name, f"in the stratum {stratum.name}")
        raise FacrerandError(
            f"{formula!r} has {counted(rank, 'independent column')} {where}, which is all that there is room for, so "
            "every assignment is equally unbalanced there. Balance fewer covariates, or use Tier objects that leave "
            "out the effects randomized there."
        )


def _require_usable(formula: str, rank: int, units: Units) -> None:
    within = "" if units.block_column is None else f" within the blocks of {units.block_column!r}"
    if rank == 0:
        raise FacrerandError(
            f"The covariates of {formula!r} do not vary{within}, so there is nothing to balance. "
            "Choose others, or pass balance=None and leave out tiers=."
        )
    if rank >= len(units) - units.n_blocks:
        raise FacrerandError(
            f"There are as many covariates as {units.noun}s: {formula!r} has {rank} independent columns, which "
            f"is all that {counted(len(units), units.noun)} allow{within}, so every assignment is equally "
            f"unbalanced. Balance fewer covariates; a text column counts once for each of its values. {MORE_TO_COME}"
        )
