"""For the Gram matrices of many draws at once, the inverses of their Cholesky factors."""

from contextlib import suppress

import numpy as np

# Larger triangles are inverted by halves, since matrix products are much faster than the general routine.
_SMALL = 24


def inverse_roots(gram: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Lower triangles R such that R'R is the inverse, and which draws have an inverse with no entry over `largest`.

    The others get the identity.
    """
    try:
        factors = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:  # An emptied cell can leave a draw without.
        factors = np.zeros_like(gram)
        for factor, matrix in zip(factors, gram):
            with suppress(np.linalg.LinAlgError):
                factor[:] = np.linalg.cholesky(matrix)
    identity = np.eye(gram.shape[1])
    usable = factors.diagonal(axis1=1, axis2=2).min(axis=1) ** 2 > 1 / largest
    factors[~usable] = identity
    roots = _invert_lower(factors)
    usable &= np.einsum("drc,drc->dc", roots, roots).max(axis=1) < largest
    roots[~usable] = identity
    return roots, usable


def _invert_lower(triangles: np.ndarray) -> np.ndarray:
    """In place."""
    half = triangles.shape[1] // 2
    if triangles.shape[1] <= _SMALL:
        triangles[:] = np.linalg.inv(triangles)
    else:
        top, bottom = _invert_lower(triangles[:, :half, :half]), _invert_lower(triangles[:, half:, half:])
        triangles[:, half:, :half] = -bottom @ (triangles[:, half:, :half] @ top)
    return triangles
