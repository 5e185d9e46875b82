"""Slow, plain twins of the two-level combinatorics: they multiply ±1 columns and count."""

import itertools

import numpy as np
from hypothesis import strategies as st

from facrerand.columns.factors import Factor
from facrerand.treatments.fractions import Generator, build_cells, parse_generators

NAMES = "ABCDEFGHJKLMNOPQRSTUVWXYZabcdefg"


def factors(names):
    return [Factor(name) for name in (NAMES[:names] if isinstance(names, int) else names)]


def cells_of(names, generators=None):
    named = factors(names)
    return build_cells(named, parse_generators(generators, [factor.name for factor in named]))


def effects_up_to(names, highest):
    return [effect for order in range(1, highest + 1) for effect in itertools.combinations(names, order)]


def signs(cells, effect):
    return (2 * cells.codes[:, [cells.names.index(name) for name in effect]] - 1).prod(axis=1)


def plain_word_lengths(cells):
    effects = effects_up_to(cells.names, len(cells.names))
    lengths = [len(effect) for effect in effects if np.ptp(signs(cells, effect)) == 0]
    return {length: lengths.count(length) for length in range(3, len(cells.names) + 1)}


def are_apart(cells, interactions):
    effects = {(), *effects_up_to(cells.names, 1), *interactions}
    columns = np.array([signs(cells, effect) for effect in effects])
    return np.array_equal(columns @ columns.T, len(cells) * np.eye(len(effects)))


@st.composite
def fractions(draw, most_base=5, most_generated=4, least_generated=0):
    """Shuffled factor names, and generators with any signs."""
    n_base = draw(st.integers(3, most_base))
    products = [effect for effect in effects_up_to(NAMES[:n_base], n_base) if len(effect) > 1]
    words = draw(st.lists(st.sampled_from(products), min_size=least_generated, max_size=most_generated, unique=True))
    generators = [Generator(name, draw(st.sampled_from([1, -1])), word) for name, word in zip(NAMES[n_base:], words)]
    return draw(st.permutations(NAMES[: n_base + len(words)])), generators
