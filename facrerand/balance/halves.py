"""The criterion of a fold-over. Each half was drawn under its own, so an acceptable whole meets both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..sampling.problem import Layout
from .covariance import inverse_sizes
from .criterion import Criterion


class CriterionOfHalves(Criterion):
    """`units[h]` and `cells[h]` say where half h's own stand in the whole. The second half's tiers follow the first's.

    The halves share no cell that a contrast weighs, so they can share the columns of the covariates.
    """

    def __init__(
        self, halves: Sequence[Criterion], units: Sequence[np.ndarray], cells: Sequence[np.ndarray], layout: Layout
    ) -> None:
        width = max(half.covariates.shape[1] for half in halves)
        self.covariates = np.zeros((layout.n_units, width))
        self.constraints, self.whitener, self.cell_sizes = [], None, None
        contrasts, mixings = [], []
        for half, own_units, own_cells in zip(halves, units, cells):
            n_contrasts, n_covariates = half.contrasts.shape[1], half.covariates.shape[1]
            self.covariates[own_units, :n_covariates] = half.covariates
            contrasts.append(np.zeros((layout.n_cells, n_contrasts)))
            contrasts[-1][own_cells] = half.contrasts
            mixings.append(half.mixing @ sparse.kron(sparse.eye(n_contrasts), sparse.eye(n_covariates, width)))
            earlier = max((each.tier for each in self.constraints), default=0)
            self.constraints += [replace(each, tier=each.tier + earlier) for each in half.constraints]
        self.contrasts, self.mixing = np.hstack(contrasts), sparse.block_diag(mixings, format="csr")
        self.mixing.eliminate_zeros()
        self.cell_scale = np.sqrt(inverse_sizes(layout))[:, None]
        self.spans = {formula: [np.eye(width)] for formula in halves[0].spans}
