"""Many Gram matrices' Cholesky factors, and their inverses. LAPACK, as NumPy calls it, takes twice as long."""

import numpy as np

from ..sampling.kernels.floats import WIDTH, load, zeros
from ..sampling.kernels.machine import kernel, no_unrolling
from ..sampling.kernels.vectors import aligned_zeros, padded, store

_NO_RANK = 1e-12


def inverse_roots(grams: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Lower triangles R such that R'R is the inverse, and which inverses exist and have no entry over `largest`.

    The rows of `grams` are padded to whole vectors, and are overwritten. Where there is no inverse, R is zero.
    """
    roots = aligned_zeros(*grams.shape)
    _eliminate(grams, roots, 1 / largest)
    roots = roots[:, :, : grams.shape[1]]
    usable = (roots[:, -1, -1] > 0) & (np.einsum("drc,drc->dc", roots, roots).max(axis=1) < largest)
    roots[~usable] = 0
    return roots, usable


def narrowed(wide: np.ndarray) -> np.ndarray | None:
    """Square matrices that give any vector the same length as the `wide` ones do, unless one of those lacks rank."""
    size = wide.shape[-2]
    grams = aligned_zeros(*wide.shape[:-1], padded(size))
    grams[..., :size] = wide @ wide.swapaxes(-1, -2)
    stacked = grams.reshape(-1, *grams.shape[-2:])
    roots = np.zeros_like(stacked)
    _eliminate(stacked, roots, _NO_RANK * float(grams.max()))
    return np.triu(grams[..., :size]).swapaxes(-1, -2) if roots[:, -1, size - 1].all() else None


@kernel
def _eliminate(grams: np.ndarray, roots: np.ndarray, least_pivot: float) -> None:
    """The row operations that turn a Gram matrix into its upper factor turn the identity into the root."""
    no_unrolling()
    n_draws, size, width = grams.shape
    for draw in range(n_draws):
        upper, root = grams[draw], roots[draw]
        for row in range(size):
            pivot = upper[row, row]
            for earlier in range(row):
                pivot -= upper[earlier, row] * upper[earlier, row]
            if not pivot > least_pivot:
                break
            root[row, row], scale, diagonal = 1, 1 / np.sqrt(pivot), row // WIDTH * WIDTH
            # The root's part of the row ends at the diagonal, and the factor's begins there.
            for step in range(0, width + WIDTH, WIDTH):
                matrix, lane, first = (root, step, step) if step <= diagonal else (upper, step - WIDTH, 0)
                taken = zeros()
                for earlier in range(first, row):
                    taken += load(matrix, earlier * width + lane) * upper[np.uint64(earlier), row]
                store(matrix, row * width + lane, (load(matrix, row * width + lane) - taken) * scale)
