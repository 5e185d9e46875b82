"""Confidence intervals: the values that the same test, on the same draws, does not reject.

Let u be the observed t under a hypothesised effect. A draw's t is (a + b u) / sqrt(alpha + 2 beta u
+ gamma u²), so it crosses ±u only at the roots of a quartic. Between all the draws' roots the
p-value is constant, and one sorted sweep finds it everywhere.

With instruments the observed error moves with the hypothesis too. Then u is in units of the error at the estimate, and
the observed t is u / sqrt(1 + 2 B u + G u²). The *bend* is B and G, and the crossings are still a quartic's roots.
"""

import numpy as np

from .pvalues import Counter, at_least, extremeness

# An interval that reaches this many standard errors is reported as unbounded.
_FAR = 1e5
_NEGLIGIBLE = 1e-18
Bend = tuple[float, float]
STRAIGHT = (0.0, 0.0)


def _crossings(shape: np.ndarray, bend: Bend) -> np.ndarray:
    """Four points for each draw that include every u where |t| = |u|. Spare points do no harm."""
    a, b, alpha, beta, gamma = shape.T
    points = np.zeros((len(shape), 4))
    (lean, bow), squared = bend, (b * b, 2 * a * b, a * a)
    leading = gamma - bow * squared[0]
    curved = np.abs(leading) > _NEGLIGIBLE * np.maximum(alpha, 1)
    companion = np.zeros((curved.sum(), 4, 4))
    companion[:, [1, 2, 3], [0, 1, 2]] = 1
    others = [
        -2 * beta + bow * squared[1] + 2 * lean * squared[0],
        squared[0] - alpha + bow * squared[2] + 2 * lean * squared[1],
        squared[1] + 2 * lean * squared[2],
        squared[2],
    ]
    companion[:, 0] = np.column_stack(others)[curved] / leading[curved, None]
    points[curved] = np.linalg.eigvals(companion).real
    slopes = np.sqrt(alpha[~curved, None]) * [-1, 1] - b[~curved, None]
    points[~curved, :2] = a[~curved, None] / np.where(slopes == 0, np.inf, slopes)
    return np.sort(points.clip(-_FAR, _FAR), axis=1)


def _accepted_pieces(
    shape: np.ndarray, counter: Counter, alpha: float, alternative: str, bend: Bend = STRAIGHT
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the stretches of u whose p-value is above `alpha`."""
    points = _crossings(shape, bend)
    far = np.full((len(points), 1), _FAR)
    edges = np.hstack([-far, points, far])
    u = (edges[:, 1:] + edges[:, :-1]) / 2
    a, b, first, cross, second = shape.T[:, :, None]
    statistics = (a + b * u) / np.sqrt(np.maximum(first + 2 * cross * u + second * u * u, 1e-300))
    observed = u if bend == STRAIGHT else u / np.sqrt(np.maximum(1 + 2 * bend[0] * u + bend[1] * u * u, 1e-300))
    counts = at_least(extremeness(statistics, alternative), extremeness(observed, alternative)).astype(int)
    changes = np.diff(counts, axis=1)
    points, changes = points[changes != 0], changes[changes != 0]
    order = np.argsort(points)
    bounds = np.concatenate([[-_FAR], points[order], [_FAR]])
    totals = counts[:, 0].sum() + np.append(0, changes[order].cumsum())
    accepted = (counter.share(totals) > alpha) & (bounds[1:] > bounds[:-1])
    return bounds[:-1][accepted], bounds[1:][accepted]


def _outer_pieces(shape: np.ndarray, counter: Counter, alpha: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A two-sided shortcut. Most draws' |t| stays small for every u, so they cannot move the ends."""
    a, b, first, cross, second = shape.T
    rank = int((1 - alpha) * (len(a) - 1))
    reach = 0.9 * np.partition(np.abs(a) / np.sqrt(np.maximum(first, 1e-300)), rank)[rank]
    largest_possible = a * a * second - 2 * a * b * cross + b * b * first
    relevant = largest_possible >= reach**2 * (first * second * (1 - 1e-6) - cross * cross) - _NEGLIGIBLE
    starts, ends = _accepted_pieces(shape[relevant], counter, alpha, "two-sided")
    exact_at_both_ends = len(starts) and starts[0] < -1.01 * reach and ends[-1] > 1.01 * reach
    return (starts, ends) if exact_at_both_ends else None


def interval(
    shape: np.ndarray,
    estimate: float,
    error: float,
    p_value: float,
    counter: Counter,
    alpha: float,
    alternative: str,
    bend: Bend = STRAIGHT,
) -> tuple[float, float]:
    """One effect's interval. `shape` has a row for each draw, in units of the standard error."""
    pieces = _outer_pieces(shape, counter, alpha) if alternative == "two-sided" and bend == STRAIGHT else None
    if pieces is None or (p_value <= alpha and error * pieces[0][0] <= estimate <= error * pieces[1][-1]):
        pieces = _accepted_pieces(shape, counter, alpha, alternative, bend)
    starts, ends = pieces
    lows = np.where(ends >= _FAR, -np.inf, estimate - error * ends.clip(-_FAR, _FAR))
    highs = np.where(starts <= -_FAR, np.inf, estimate - error * starts.clip(-_FAR, _FAR))
    # When zero is rejected but lies in a gap of the accepted set, keep the side that the test points to.
    positive = estimate > 0 if alternative == "two-sided" else alternative == "greater"
    kept = (highs > 0 if positive else lows < 0) | (p_value > alpha)
    low, high = (lows[kept].min(), highs[kept].max()) if kept.any() else (estimate, estimate)
    return -np.inf if alternative == "less" else low, np.inf if alternative == "greater" else high


def agreeing(bounds: np.ndarray, rejected: np.ndarray, positive: np.ndarray, null: float = 0.0) -> np.ndarray:
    """Intervals that exclude `null` exactly where it is `rejected`, whatever ties and rounding did to their ends.

    With discrete outcomes, ties alone can accept it, as a stretch of no length.
    """
    low, high = bounds.T
    step = max(_NEGLIGIBLE, np.spacing(abs(null)))
    low = np.where(rejected, np.where(positive, np.maximum(low, null + step), low), np.minimum(low, null))
    high = np.where(rejected, np.where(positive, high, np.minimum(high, null - step)), np.maximum(high, null))
    return np.column_stack([low, high])
