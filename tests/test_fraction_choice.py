"""The catalogue, word lengths, and choosing a fraction: against published patterns and brute force."""

import functools
import hashlib
import itertools
import random
import runpy

import numpy as np
import pytest
from helpers import ROOT, real
from hypothesis import given
from two_level import NAMES, are_apart, effects_up_to, factors, fractions, plain_word_lengths

from facrerand.columns.factors import Factor
from facrerand.errors import FacrerandError, FacrerandWarning
from facrerand.treatments import separation
from facrerand.treatments.catalogue import FRACTIONS, PLACKETT_BURMAN
from facrerand.treatments.choice import choose_generators
from facrerand.treatments.fractions import build_cells, parse_generators
from facrerand.treatments.words import word_lengths


def choose(count, interactions="", **options):
    return choose_generators(factors(count), effects=[tuple(each) for each in interactions.split()], **options)


def pairs(count):
    return " ".join(map("".join, itertools.combinations(NAMES[:count], 2)))


def test_patterns_equal_the_published_ones():
    published = real("course/minimum_aberration.csv").query("factors <= 32")
    assert len(published) == 92
    for row in published.itertuples():
        pattern = word_lengths(NAMES[: row.factors], choose(row.factors, runs=row.runs))
        assert [pattern.get(length, 0) for length in (3, 4, 5, 6)] == [row.A3, row.A4, row.A5, row.A6], row
        assert min(length for length, count in pattern.items() if count) == row.resolution, row


def test_every_size_has_a_fraction_with_that_many_runs():
    for base in range(2, 8):
        for count in range(base, min(2**base - 1, 32) + 1):
            generators = choose(count, runs=2**base)
            assert len(build_cells(factors(count), generators)) == 2**base
            assert sum(word_lengths(NAMES[:count], generators).values()) == 2 ** (count - base) - 1


def test_the_catalogue_is_frozen():
    assert hashlib.sha256(repr((FRACTIONS, PLACKETT_BURMAN)).encode()).hexdigest()[:16] == "0c70d0ad17224a42"


def test_the_search_finds_the_small_entries_again():
    search = runpy.run_path(str(ROOT / "tools" / "find_fractions.py"))
    assert search["find_fractions"](16) == {runs: FRACTIONS[runs] for runs in (4, 8, 16)}
    assert search["find_screening_columns"](12) == PLACKETT_BURMAN[12]


@given(fractions())
def test_word_lengths_count_the_constant_columns(fraction):
    names, generators = fraction
    assert word_lengths(names, generators) == plain_word_lengths(build_cells(factors(names), generators))


def test_word_lengths_with_chained_generators_and_a_bystander():
    generators = parse_generators("D = A:B; E = -D:C", "ABCDEF")
    assert word_lengths("ABCDEF", generators) == {3: 2, 4: 1, 5: 0, 6: 0}


@pytest.mark.parametrize(
    ("count", "resolution", "runs"),
    [(1, 3, 2), (2, 3, 4), (3, 3, 4), (3, 4, 8), (7, 3, 8), (8, 3, 16), (8, 4, 16), (9, 4, 32), (5, 5, 16)]
    + [(6, 5, 32), (8, 5, 64), (11, 5, 128), (8, 8, 128), (8, 9, 256), (10, 11, 1024), (32, 3, 64), (32, 4, 64)],
)
def test_the_smallest_design_of_a_resolution(count, resolution, runs):
    assert len(build_cells(factors(count), choose(count, resolution=resolution))) == runs


@functools.cache
def all_fractions(count, runs):
    """For every labelled fraction, which sets of factors are words (a set is a number, with a bit per factor)."""
    base = runs.bit_length() - 1
    rows = []
    for places in itertools.combinations(range(count), base):
        others = [place for place in range(count) if place not in places]
        products = [column for column in range(runs) if column.bit_count() > 1]
        columns = np.array(list(itertools.permutations(products, count - base)), dtype=np.int8)
        design = np.zeros((len(columns), count), dtype=np.int8)
        design[:, places], design[:, others] = 1 << np.arange(base), columns
        rows.append(design)
    designs = np.vstack(rows)
    products = np.zeros((len(designs), 1), dtype=np.int8)
    for place in range(count):
        products = np.hstack([products, products ^ designs[:, [place]]])
    is_word = products == 0
    lengths = np.array([subset.bit_count() for subset in range(2**count)])
    return is_word, np.column_stack([is_word[:, lengths == length].sum(axis=1) for length in range(3, count + 1)])


@pytest.mark.parametrize(("count", "runs"), [(4, 8), (5, 8), (5, 16), (6, 16), (7, 16), (6, 32), (7, 32)])
def test_the_choice_is_the_best_of_all_fractions_or_none_exists(count, runs):
    is_word, patterns = all_fractions(count, runs)
    names, chance = NAMES[:count], random.Random(count * runs)
    for _ in range(30):
        pool = effects_up_to(names, chance.choice([2, 2, 3]))[count:]
        interactions = chance.sample(pool, chance.randint(1, min(len(pool), runs - count - 1)))
        resolution = chance.choice([3, 3, 4])
        subsets = [sum(1 << names.index(name) for name in effect) for effect in [(), *names, *interactions]]
        clashes = list({first ^ second for first, second in itertools.combinations(subsets, 2)})
        allowed = ~is_word[:, clashes].any(axis=1) & ~patterns[:, : resolution - 3].any(axis=1)
        options = {"runs": runs, "resolution": resolution, "effects": interactions}
        if allowed.any():
            generators = choose_generators(factors(count), **options)
            cells = build_cells(factors(count), generators)
            assert len(cells) == runs and are_apart(cells, interactions)
            assert list(plain_word_lengths(cells).values()) == min(patterns[allowed].tolist())
        else:
            with pytest.raises(FacrerandError, match=r"runs (keeps|has) .* Use runs=\d+"):
                choose_generators(factors(count), **options)


@given(fractions(most_generated=7, least_generated=1))
def test_effects_that_some_fraction_separates_are_separated(fraction):
    names, generators = fraction
    planted, interactions = build_cells(factors(names), generators), []
    for pair in list(itertools.combinations(names, 2))[::4]:
        interactions += [pair] * are_apart(planted, [*interactions, pair])
    chosen = choose_generators(factors(names), runs=len(planted), effects=interactions)
    cells = build_cells(factors(names), chosen)
    assert len(cells) == len(planted) and are_apart(cells, interactions)
    assert list(word_lengths(names, chosen).values()) <= list(word_lengths(names, generators).values())
    assert choose_generators(factors(names), runs=len(planted), effects=[e[::-1] for e in interactions[::-1]]) == chosen


GOLDEN = [
    (4, "", {"runs": 8}, "D=ABC"),
    (7, "", {"resolution": 4}, "E=ABC F=ABD G=ACD"),
    (9, "", {"runs": 32, "resolution": 4}, "F=ABC G=ABD H=ABE J=ACDE"),
    (4, "AB CD", {"resolution": 3}, ""),
    (5, "AB AC", {"runs": 8}, "D=ABC E=BC"),
    (6, "AB AC AD BC BD CD EF", {"runs": 32}, "F=ABCDE"),
    (6, "AB AC AD BC BD CD AE", {"runs": 16}, "E=BCD F=ABC"),
    (7, "AB CD EF", {"runs": 16}, "E=ABC F=ACD G=ABD"),
    (8, "ABC DE FG AH", {"runs": 16}, "E=AB F=AC G=AD H=ABCD"),
    (
        13,
        "AB AD AE AF AH BC BD BH CE CF CG DE DG DH EH FG",
        {"runs": 32},
        "F=BCE G=ACDE H=ABCD J=ABE K=BDE L=ABDE M=CD N=AC",
    ),
    (
        18,
        "AB AC AE AF AG AH AJ BC BD BE BF BG BH BJ CE CG CH DE DF DG DH DJ EG EJ FH FJ GH GJ",
        {"runs": 64},
        "F=ABDE G=ABCD J=CDEH K=BCEH L=ACDE M=AEH N=BCDE O=BDEH P=ADH Q=ABCDEH R=BCDH S=ABH",
    ),
    (
        25,
        "AC AD AF AG AJ AK AM AN BC BE BF BG BH BJ BL BM BN CD CE CG CH CJ CK CM CN DE DF DG DH DJ DK DL DM "
        "DN EF EG EH EK EL EM EN FG FJ FK FL FM FN GH GL GN HJ HK HL HN JK JM JN KL KN LM LN MN",
        {"runs": 128},
        "G=ABCEF J=ADEF K=ACDFH L=AEH M=BCDEH N=ABDH O=BDF P=CDE Q=ABCDEFH R=CFH S=ABC T=CDF U=ABEFH V=BEH "
        "W=EFH X=ACEFH Y=ABCDE Z=BCE",
    ),
    (
        23,
        "AF AJ AM AN BH BJ BP CG CJ CO DJ DK DN EG EH EQ FG FL FQ GK GO HK HM JK JM KP LN LP MN MQ",
        {"runs": 64},
        "F=ADE G=ABD J=ADH K=ABCDE L=ABH M=CDE N=ABCDH O=ACE P=BCH Q=BDE R=CEH S=DEH T=BDH U=ACD V=BCDEH W=CDH X=ACDEH",
    ),
]


@pytest.mark.parametrize(("count", "interactions", "options", "expected"), GOLDEN)
def test_choices_are_frozen(count, interactions, options, expected):
    generators = choose(count, interactions, **options)
    assert " ".join(f"{each.factor}={''.join(each.word)}" for each in generators) == expected
    assert are_apart(build_cells(factors(count), generators), map(tuple, interactions.split()))


def test_a_search_cut_short_claims_no_proof(monkeypatch):
    monkeypatch.setattr(separation, "_STEPS_TO_BUILD", 2)
    with pytest.raises(FacrerandError, match="8 runs was found that .* could not try them all. Use runs=16"):
        choose(5, "AB CD", runs=8)
    with pytest.warns(FacrerandWarning, match="may not be the smallest. Pass runs=16"):
        choose(5, "AB CD", resolution=3)


@pytest.mark.parametrize(
    ("count", "interactions", "options", "message"),
    [
        (5, "AB CD", {"runs": 8}, "5 factors in 8 runs keeps the main effects .* Use runs=16, or name fewer"),
        (3, "AB", {"runs": 4}, r"Use runs=8 \(the full factorial\)"),
        (7, pairs(7), {"runs": 32}, "32 runs keeps .* Use runs=64"),
        (12, pairs(12), {"runs": 128}, "128 runs keeps .* write generators= .* runs=4096"),
        (6, "", {"runs": 16, "resolution": 5}, "The best has resolution 4. Use runs=32, or lower resolution="),
        (12, "", {"resolution": 5}, "up to 128 runs has resolution 5 or more. .* write generators="),
        (8, "", {"runs": 8}, "8 runs hold at most 7 factors, and there are 8. Use runs=16"),
        (3, "", {"runs": 16}, "more than the 8 combinations"),
        (10, "", {"runs": 256}, "chosen up to 128 runs"),
        (13, "", {"runs": 8192}, "Too many cells"),
        (5, "", {"runs": 12}, "power of two"),
        (5, "", {"runs": 16.0}, "power of two"),
        (5, "", {"resolution": "IV"}, "such as 4 for IV"),
        (5, "", {"resolution": 2}, "3 or more"),
        (5, "", {}, "give runs= or resolution="),
        (5, "AZ", {"runs": 16}, "'Z', which is not a factor"),
        (0, "", {"runs": 4}, "no factors"),
    ],
)
def test_errors_name_the_cause_and_the_fix(count, interactions, options, message):
    with pytest.raises(FacrerandError, match=message):
        choose(count, interactions, **options)


def test_factors_need_two_levels():
    with pytest.raises(FacrerandError, match="'dose' has more"):
        choose_generators([*factors(3), Factor("dose", (1, 2, 3))], runs=8)
