"""Plackett-Burman designs, partial aliases and fold-overs."""

import itertools

import numpy as np
import pytest
from helpers import real
from hypothesis import given
from hypothesis import strategies as st
from two_level import cells_of, effects_up_to, factors, fractions, plain_word_lengths, signs

from facrerand.columns.factors import Factor
from facrerand.errors import FacrerandError
from facrerand.treatments import irregular
from facrerand.treatments.cells import Cells
from facrerand.treatments.foldover import fold_over
from facrerand.treatments.fractions import build_cells
from facrerand.treatments.plackett_burman import paley_design, plackett_burman


def runs_of(cells, counts):
    return np.repeat(2 * cells.codes - 1, counts, axis=0)


def as_set(codes):
    return set(map(tuple, codes.tolist()))


@pytest.mark.parametrize("runs", [12, 20, 24])
def test_columns_are_balanced_and_orthogonal(runs):
    for count in range(1, runs):
        cells, counts = plackett_burman(factors(count), runs)
        model = np.column_stack([np.ones(runs), runs_of(cells, counts)])
        assert np.array_equal(model.T @ model, runs * np.eye(count + 1))
        assert np.array_equal(cells.codes, np.unique(cells.codes, axis=0))
        assert count < 6 or len(cells) == runs


@pytest.mark.parametrize(("runs", "count"), [(12, 5), (20, 3), (20, 4), (20, 17), (24, 4)])
def test_no_other_columns_have_less_aliasing(runs, count):
    design = 2 * paley_design(runs) - 1
    triples = np.array(list(itertools.combinations(range(count), 3)))

    def sums(chosen):
        return sorted(np.abs(chosen[:, triples].prod(axis=2).sum(axis=0)).tolist(), reverse=True)

    best = min(sums(design[:, columns]) for columns in itertools.combinations(range(runs - 1), count))
    assert sums(runs_of(*plackett_burman(factors(count), runs))) == best


def partial_aliases(cells, counts=None):
    return irregular.partial_aliases(cells, [(name,) for name in cells.names], counts)


def test_the_cast_fatigue_design_and_its_aliases():
    data, expected = real("course/pb12_cast_fatigue.csv"), real("course/pb12_alias_matrix.csv").set_index("effect")
    codes = np.unique((data[list("ABCDEFG")].to_numpy() + 1) // 2, axis=0)
    found = partial_aliases(Cells(tuple(factors(7)), codes))
    assert list(found.index) == list(expected.index) and list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert as_set(paley_design(12)[:, :7]) == as_set(codes)


@given(st.lists(st.integers(1, 3), min_size=11, max_size=11))
def test_aliases_are_the_bias_of_a_main_effects_fit(counts):
    cells, _ = plackett_burman(factors(4), 12)
    runs = runs_of(cells, counts)
    fit = np.linalg.lstsq(np.column_stack([np.ones(len(runs)), runs]), runs[:, 1] * runs[:, 3], rcond=None)[0]
    np.testing.assert_allclose(partial_aliases(cells, counts)["B:D"], fit[1:], atol=1e-12)


@given(fractions(), st.integers(-1, 2))
def test_a_fold_over_of_a_regular_fraction(fraction, place):
    names, generators = fraction
    cells, factor = build_cells(factors(names), generators), None if place < 0 else names[place]
    mirror = np.where([factor in (None, name) for name in names], 1 - cells.codes, cells.codes)
    if as_set(mirror) == as_set(cells.codes):
        with pytest.raises(FacrerandError, match="only repeats the same runs"):
            fold_over(cells, factor)
        return
    folded = fold_over(cells, factor)
    assert as_set(folded.mirror.codes) == as_set(mirror)
    assert as_set(folded.combined.codes) == as_set(mirror) | as_set(cells.codes)
    assert np.array_equal(build_cells(factors(names), folded.generators).codes, folded.combined.codes)
    first, second = signs(cells, folded.between_halves), signs(folded.mirror, folded.between_halves)
    assert np.ptp(first) == 0 and np.array_equal(second, -first)


def test_the_textbook_fold_overs_of_seven_factors_in_eight_runs():
    cells = cells_of(7, "D = AB; E = AC; F = BC; G = ABC")
    assert plain_word_lengths(fold_over(cells).combined) == {3: 0, 4: 7, 5: 0, 6: 0, 7: 0}
    combined = fold_over(cells, "D").combined
    effects = effects_up_to(cells.names, 2)
    for effect in (effect for effect in effects if "D" in effect):
        assert [other for other in effects if signs(combined, effect) @ signs(combined, other)] == [effect]


@pytest.mark.parametrize("count", [3, 4, 5, 11])
def test_folding_a_plackett_burman_design_clears_the_main_effects(count):
    cells, counts = plackett_burman(factors(count), 12)
    folded = fold_over(cells, counts=counts)
    assert sorted(runs_of(folded.mirror, folded.mirror_counts).tolist()) == sorted((-runs_of(cells, counts)).tolist())
    assert folded.combined_counts.sum() == 24
    assert partial_aliases(cells, counts).to_numpy().any()
    assert not partial_aliases(folded.combined, folded.combined_counts).to_numpy().any()
    assert folded.generators == (() if count == 3 else None) and folded.between_halves is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plackett_burman(factors(5), 16), "12, 20 or 24 runs"),
        (lambda: plackett_burman(factors(12), 12), "from 1 to 11 factors"),
        (lambda: plackett_burman([Factor("dose", (1, 2, 3))], 12), "'dose' has more"),
        (lambda: fold_over(cells_of(5, "D = ABC")), "Fold over one factor out of 'A', 'B', 'C', 'D'\\."),
        (lambda: fold_over(cells_of(3), "A"), "replicate instead"),
        (lambda: fold_over(cells_of(3, "C = AB"), "c"), "Did you mean 'C'"),
    ],
)
def test_errors_name_the_cause_and_the_fix(call, message):
    with pytest.raises(FacrerandError, match=message):
        call()
