"""Confounding with blocks: against published experiments, textbook choices and brute force."""

import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from helpers import real
from hypothesis import given
from hypothesis import strategies as st
from two_level import cells_of, effects_up_to, factors, fractions, signs

from facrerand.columns.factors import Factor
from facrerand.errors import FacrerandError
from facrerand.treatments import block_search
from facrerand.treatments.cells import Cells
from facrerand.treatments.confounding import choose_confounding, parse_words, read_confounding
from facrerand.treatments.fractions import build_cells
from facrerand.treatments.plackett_burman import plackett_burman


def orders_lost(confounding):
    return Counter(map(len, confounding.lost()))


def as_text(confounding):
    return " | ".join(" ".join(map("".join, words)) for words in confounding.words)


@pytest.mark.parametrize(
    ("file", "name", "names", "words"),
    [
        ("confounded_beans", "beans", "DNPK", ["D:N:P:K", "DNPK"]),
        ("partial_potatoes", "potatoes", "NKD", ["N:K:D", "N:K", "N:D", "K:D"]),
    ],
)
def test_published_experiments(file, name, names, words):
    data, cells = real(f"course/{file}.csv"), cells_of(names)
    data["cell"] = cells.locate((data[list(names)].to_numpy() + 1) // 2)
    confounding = read_confounding(words, cells, blocks=2, replicates=len(words))
    for replicate, rows in data.groupby("replicate"):
        blocks = sorted(sorted(block) for _, block in rows.groupby("block")["cell"])
        assert confounding.groups(replicate - 1).tolist() == blocks
    answers = real("course/confounding_answers.csv").dropna(subset="information").fillna({"confounded_in": ""})
    answers = answers[answers["data"] == name]
    assert len(answers) == len(cells) - 1
    for row in answers.itertuples():
        effect = tuple(row.term.split(":"))
        assert confounding.information(effect) == row.information
        assert [replicate + 1 for replicate in confounding.confounded_in(effect)] == list(
            map(int, row.confounded_in.split())
        )
    chosen = choose_confounding(cells, 2, replicates=len(words), spread=name == "potatoes")
    assert chosen.words == confounding.words


def test_words_are_read_in_any_spelling():
    cells = cells_of(4)
    for text in ["A:B:C; B:C:D", "ABC, BCD", " C * B * A ;`B`:C:D;", "ABC; BCD; AD"]:
        assert parse_words(text, cells) == (("A", "B", "C"), ("B", "C", "D"))
    assert read_confounding("ABC; BCD", cells).lost() == [("A", "D"), ("A", "B", "C"), ("B", "C", "D")]
    assert parse_words("AB", cells_of(["A", "B", "AB"])) == (("AB",),)


@pytest.mark.parametrize(
    ("count", "textbook"),
    [(3, "ABC"), (3, "AB; AC"), (4, "ABC; ACD"), (4, "AB; BC; CD"), (5, "ABC; CDE"), (5, "ABE; BCE; CDE")]
    + [(6, "ABCF; CDEF"), (6, "ABEF; ABCD; ACE"), (7, "ABCD; ABEF; ACEG")],
)
def test_auto_loses_as_little_as_the_textbook_choice(count, textbook):
    written = read_confounding(textbook, cells_of(count))
    chosen = read_confounding("auto", cells_of(count), blocks=written.blocks_in_replicate)
    assert orders_lost(chosen) == orders_lost(written)


@given(fractions(most_base=4, most_generated=3), st.integers(1, 2), st.randoms(use_true_random=False))
def test_auto_is_the_best_of_all_blockings(fraction, n_words, chance):
    cells = build_cells(factors(fraction[0]), fraction[1])
    effects = effects_up_to(cells.names, len(cells.names))
    formula = [effect for effect in effects if len(effect) in (2, 3) and chance.random() < 0.3]
    columns = np.array([signs(cells, effect) for effect in effects])
    orders, in_formula = np.array(list(map(len, effects))), np.array([effect in formula for effect in effects])
    varies = np.ptp(columns, axis=1) > 0

    def harm(block):
        lost = varies & np.all([np.ptp(columns[:, block == each], axis=1) == 0 for each in set(block)], axis=0)
        by_order = [np.bincount(orders[chosen], minlength=9).tolist() for chosen in (lost & in_formula, lost)]
        return [by_order[1][1], *by_order[0], *by_order[1]]

    contrasts = np.unique(columns[varies] * columns[varies, :1], axis=0)
    best = min(harm(2 ** np.arange(n_words) @ np.array(words)) for words in itertools.combinations(contrasts, n_words))
    if best[0]:
        with pytest.raises(FacrerandError, match="blocks keeps every main effect"):
            choose_confounding(cells, 2**n_words, effects=formula)
    else:
        chosen = choose_confounding(cells, 2**n_words, effects=formula)
        assert chosen.groups().shape == (2**n_words, len(cells) >> n_words)
        assert harm(chosen.block_of_cells()) == best


@pytest.mark.parametrize(
    ("count", "generators", "blocks"), [(4, None, 4), (6, "F = -ABCDE", 4), (6, "E=ABC; F=ABD", 2)]
)
def test_information_is_the_variation_left_within_blocks(count, generators, blocks):
    cells = cells_of(count, generators)
    confounding = choose_confounding(cells, blocks, replicates=3, spread=True)
    for effect in effects_up_to(cells.names, count):
        within = np.vstack([signs(cells, effect)[confounding.groups(replicate)] for replicate in range(3)])
        assert float(confounding.information(effect)) == pytest.approx(within.var(axis=1).mean())


def test_spreading_shares_the_loss_evenly_and_spares_the_formula():
    cells = cells_of(3)
    spread = choose_confounding(cells, 2, replicates=200, effects=effects_up_to("ABC", 3), spread=True)
    assert [spread.information(effect) for effect in effects_up_to("ABC", 3)] == [1] * 3 + [Fraction(3, 4)] * 4
    sparing = choose_confounding(cells, 2, replicates=3, effects=[("A", "B")], spread=True)
    assert as_text(sparing) == "ABC | AC | BC"


def test_a_main_effect_may_be_confounded_in_some_replicates():
    confounding = read_confounding(["A", "B", "AB"], cells_of(2))
    assert {confounding.information(effect) for effect in effects_up_to("AB", 2)} == {Fraction(2, 3)}


@pytest.mark.parametrize("blocks", [2, 4, 8, 16, 32, 64])
def test_the_local_search_matches_the_exhaustive_one(blocks, monkeypatch):
    cells = cells_of(7)
    exhaustive = choose_confounding(cells, blocks)
    monkeypatch.setattr(block_search, "_MOST_RUNS_TRIED_IN_FULL", 0)
    monkeypatch.setattr(block_search, "FRACTIONS", {})
    assert orders_lost(choose_confounding(cells, blocks)) == orders_lost(exhaustive)


GOLDEN = [
    (4, None, 4, 1, "", "AB ACD"),
    (4, None, 4, 3, "AB CD", "AC ABD | BD ABC | AD BC"),
    (5, None, 4, 2, "", "ABC ADE | ABD BCE"),
    (6, "F = ABCDE", 4, 1, "AB AC", "BC ABD"),
    (8, "E=BCD; F=ACD; G=ABC; H=ABD", 2, 1, "AB AC AD", "BC"),
    (8, None, 8, 1, "", "ABCD ABEF ACEGH"),
    (9, None, 16, 2, "", "ABCF ABDG ABEH ACDEJ | ABCJ ADFJ AEHJ ABDEG"),
    (10, None, 4, 1, "", "ABCFGJ ABDEHJK"),
]


@pytest.mark.parametrize(("count", "generators", "blocks", "replicates", "formula", "expected"), GOLDEN)
def test_choices_are_frozen(count, generators, blocks, replicates, formula, expected):
    options = {"replicates": replicates, "effects": map(tuple, formula.split()), "spread": True}
    assert as_text(choose_confounding(cells_of(count, generators), blocks, **options)) == expected


@pytest.mark.parametrize(
    ("cells", "text", "options", "message"),
    [
        (cells_of(3), "ABC; BC", {}, "loses the main effect of 'A'"),
        (cells_of(4, "D = ABC"), "ABC", {}, "loses the main effect of 'D'"),
        (cells_of(4, "D = -ABC"), "ABCD", {}, "defining relation"),
        (cells_of(3), "A:Z", {}, "'Z', which is not a factor"),
        (cells_of(3), "A:", {}, "'', which is not a factor"),
        (cells_of(3), "AAB", {}, "names a factor twice"),
        (cells_of(3), " ; ", {}, "names no effect"),
        (cells_of(3), 3, {}, "confound must be"),
        (cells_of(3), [], {}, "confound must be"),
        (cells_of(3), "ABC", {"blocks": 4}, "into 2 blocks, not 4"),
        (cells_of(3), ["AB", "AC"], {"replicates": 1}, "join them with ';'"),
        (cells_of(3), ["AB; AC", "ABC"], {}, "different numbers of blocks"),
        (cells_of(3), "ABC", {"replicates": 0}, "1 or more"),
        (cells_of(3), "auto", {"blocks": 3}, "power of two"),
        (cells_of(3), "auto", {"blocks": 8}, "nothing to compare"),
        (cells_of(3, "C = AB"), "auto", {"blocks": 2}, "keeps every main effect"),
        (plackett_burman(factors(5), 12)[0], "AB", {}, "regular fraction"),
        (Cells.full([Factor("A"), Factor("B", (1, 2, 3))]), "AB", {}, "'B' has more"),
    ],
)
def test_errors_name_the_cause_and_the_fix(cells, text, options, message):
    with pytest.raises(FacrerandError, match=message):
        read_confounding(text, cells, **options)
