"""The tests of screening.py, as flat arrays and compiled."""

from typing import NamedTuple

import numpy as np

from .bits import STRIDE, lowest_bit, popcount, signed_sums_of
from .bundles import WORDS, load_words, store_words
from .machine import helper, no_unrolling
from .split_plan import SplitPlan
from .vectors import aligned, padded

# Covariates are summed in wide passes while they last, then in narrow ones.
_WIDE, _NARROW = 9, 3
_wide_sums, _narrow_sums = signed_sums_of(_WIDE), signed_sums_of(_NARROW)


class Screen(NamedTuple):
    """Tests `starts[d]:starts[d + 1]` need factors up to d. `covariates` are rounded, and laid out pass by pass.

    Test t first takes the signed sums for `patterns[pattern_starts[t]:pattern_starts[t + 1]]`, which no earlier test
    needed. Its entries are `entry_starts[t]:entry_starts[t + 1]`. Each adds a weight times one of the sums to a
    component, which may end there. The test fails if the components' squares add up to more than 1.
    """

    covariates: np.ndarray
    strides: int
    starts: np.ndarray
    patterns: np.ndarray
    pattern_starts: np.ndarray
    entry_starts: np.ndarray
    entry_sums: np.ndarray
    entry_weights: np.ndarray
    entry_ends: np.ndarray
    one: np.int16


class Signs(NamedTuple):
    """Each factor's mask, with no gaps between blocks. Then scratch space for one pattern's, and for all the sums."""

    masks: np.ndarray
    pattern: np.ndarray
    sums: np.ndarray


def screen_for(plan: SplitPlan) -> Screen:
    tests, (n_units, n_covariates) = plan.screening.tests, plan.rounded.shape
    width, in_order = padded(n_covariates, _NARROW), plan.rounded[plan.words.units[plan.words.units >= 0]]
    by_stride = np.pad(in_order, ((0, -n_units % STRIDE), (0, width - n_covariates))).reshape(-1, STRIDE, width)
    cuts = [*range(0, width - _WIDE + 1, _WIDE), *range(width - width % _WIDE, width, _NARROW)][1:]
    covariates = np.concatenate([part.swapaxes(1, 2).ravel() for part in np.split(by_stride, cuts, axis=2)])

    places: dict[int, int] = {}
    pattern_starts, sums, weights, ends = [0], [], [], []
    for test in tests:
        for pattern in test.patterns.tolist():
            places.setdefault(pattern, len(places))
        pattern_starts.append(len(places))
        patterns, covariate = np.divmod(test.matrix.indices, n_covariates)
        sums.append(np.array([places[each] for each in patterns.tolist()]) * width + covariate)
        weights.append(test.matrix.data * plan.step / (test.radius + test.margin))
        ends.append(np.isin(np.arange(test.matrix.nnz) + 1, test.matrix.indptr))
    depths = [test.depth for test in tests]
    return Screen(
        covariates=aligned(covariates),
        strides=len(by_stride),
        starts=np.searchsorted(depths, np.arange(depths[-1] + 1), side="right").astype(np.uint32),
        patterns=np.array(list(places), dtype=np.int64),
        pattern_starts=np.array(pattern_starts, dtype=np.uint32),
        entry_starts=np.cumsum([0, *map(len, sums)]).astype(np.uint32),
        entry_sums=np.concatenate(sums).astype(np.uint32),
        entry_weights=np.concatenate(weights),
        entry_ends=np.concatenate(ends),
        one=np.int16(1),
    )


def signs_for(screen: Screen, masks: np.ndarray) -> Signs:
    width = len(screen.covariates) // (STRIDE * screen.strides)
    return Signs(masks, np.zeros_like(masks[0]), np.zeros((len(screen.patterns), width), dtype=np.int32))


@helper
def passes(screen: Screen, signs: Signs, test: int) -> bool:
    no_unrolling()
    for place in range(screen.pattern_starts[test], screen.pattern_starts[test + 1]):
        factors, sums, first = screen.patterns[place], signs.sums[place], 0
        mask = signs.masks[lowest_bit(factors)]
        for _ in range(popcount(factors) - 1):
            factors &= factors - 1
            for word in range(0, len(mask), WORDS):
                product = load_words(mask, word) ^ load_words(signs.masks[lowest_bit(factors)], word)
                store_words(signs.pattern, word, product)
            mask = signs.pattern
        while first + _WIDE <= len(sums):
            _wide_sums(screen.covariates, mask, screen.strides, first, sums, screen.one)
            first += _WIDE
        while first < len(sums):
            _narrow_sums(screen.covariates, mask, screen.strides, first, sums, screen.one)
            first += _NARROW
    size, component, all_sums = 0.0, 0.0, signs.sums.flat
    for entry in range(screen.entry_starts[test], screen.entry_starts[test + 1]):
        component += screen.entry_weights[entry] * all_sums[screen.entry_sums[entry]]
        if screen.entry_ends[entry]:
            size, component = size + component * component, 0.0
    return size <= 1
