"""The compiled rejection samplers on studies too large to enumerate, against the reference sampler and exact laws."""

import itertools
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_units
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_uniform
from scipy import stats

import facrerand as fr
from facrerand.sampling import reference
from facrerand.sampling.draws import draw_many
from facrerand.sampling.fast import fast_sampler
from facrerand.sampling.kernels import split_plan, tabling
from facrerand.sampling.kernels.dealing import Dealer
from facrerand.sampling.kernels.screening import screening_for, ways_to_number
from facrerand.sampling.kernels.splitting import Splitter
from facrerand.sampling.kernels.tables import draw_tables
from facrerand.sampling.kernels.tabling import Tabler
from facrerand.sampling.kernels.vectors import round_to_16_bits
from facrerand.sampling.problem import Layout
from facrerand.sampling.rounding import draw_table

pytestmark = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")


def problem_of(effects, block_sizes, width=3, seed=0, **options):
    """Simulated units with heavy tails, whose blocks are scattered through the rows."""
    random, names = np.random.default_rng(seed), [f"z{number}" for number in range(width)]
    units = pd.DataFrame(random.standard_t(3, size=(sum(block_sizes), width)), columns=names)
    units["block"] = random.permutation(np.arange(len(block_sizes)).repeat(block_sizes))
    options = {"tiers": 0.2, "thresholds": "chi2", "blocks": "block" if len(block_sizes) > 1 else None, **options}
    return fr.Design(effects, " + ".join(names), units, **options)._plan.problem


def draws(problem, count, sampler):
    return np.concatenate(list(draw_many(problem, count, 1, sampler, 1)[0]))


def with_one_table(problem):
    """As a test sees the design."""
    return problem.given_sizes_of(draws(problem, 1, "reference")[0])


@pytest.fixture
def splitting_always_pays(monkeypatch):
    """Loose criteria keep these tests short, and would otherwise be left to the shuffle."""
    monkeypatch.setattr(split_plan, "_LEAST_GAIN", 0)


MIXED = [1, 7, 64, 65, 130, 33, *[11] * 17]
THREE = {"levels": {"A": ("a", "b", "c")}}
THREE_LAST = {"levels": {"B": ("a", "b", "c")}}
POOLED = {"tiers": [fr.Tier("A + B", 0.4, pooled=True, balance="z0 + z2"), fr.Tier("A*B", 0.5)]}
LAYOUTS = {
    "blocks of all sizes": (Splitter, "A*B*C", MIXED, {}),
    "unequal in blocks": (Splitter, "A*B", MIXED, {"sizes": [0.1, 0.45, 0.15, 0.3], **POOLED}),
    "two by three in blocks": (Splitter, "A*B", MIXED, THREE_LAST),
    "two sizes of cell": (Splitter, "A*B*C", [320], {"sizes": [60, 20, 20, 60] * 2, "width": 11}),
    "a block of several bundles": (Splitter, "A", [700], {"sizes": [650, 50]}),
    "blocks of four": (Tabler, "A*B", [4] * 75, {"width": 7}),
    "pairs": (Tabler, "A", [2] * 151, {"width": 20}),
    "tiny blocks of several kinds": (Tabler, "A*B", [1, 2, 3, 4, 5] * 18, POOLED),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_tests_draws_have_the_reference_samplers_law(name, splitting_always_pays):
    kernel, effects, block_sizes, options = LAYOUTS[name]
    problem = with_one_table(problem_of(effects, block_sizes, **options))
    layout, balance, sampler = problem.layout, problem.balance, fast_sampler(problem)
    assert isinstance(sampler.kernel, kernel)
    fast = np.empty((6000, layout.n_units), dtype=np.int16)
    found, tried = sampler.search(layout.table, np.random.PCG64(1), fast, 10**7)
    assert found == len(fast) and all(np.array_equal(layout.table_of(each), layout.table) for each in fast)

    # A screen that turned acceptable candidates away would lower the rate, and thin out the largest distances.
    candidates = reference.candidates(layout, layout.table, np.random.PCG64(2), 20_000)
    slow = candidates[balance.accepts(candidates)]
    assert stats.chi2_contingency([[found, tried - found], [len(slow), len(candidates) - len(slow)]])[1] > 1e-3
    distances = balance.distances(fast)
    assert (distances <= balance.thresholds).all() and (distances.max(axis=0) > 0.99 * balance.thresholds).all()
    assert all(stats.ks_2samp(*pair).pvalue > 1e-4 for pair in zip(distances.T, balance.distances(slow).T))


@pytest.mark.parametrize("name", LAYOUTS)
def test_with_a_criterion_that_all_pass_units_are_exchangeable_in_their_blocks(name, splitting_always_pays):
    kernel, effects, block_sizes, options = LAYOUTS[name]
    problem = with_one_table(problem_of(effects, block_sizes, **options))
    problem = replace(problem, balance=replace(problem.balance, thresholds=problem.balance.thresholds * 1e3))
    layout, cells = problem.layout, draws(problem, 4000, "fast")
    assert isinstance(fast_sampler(problem).kernel, kernel)

    def assert_binomial(counts, chances):
        tails = np.minimum(stats.binom.cdf(counts, 4000, chances), stats.binom.sf(counts - 1, 4000, chances))
        assert tails.min() > 1e-3 / counts.size

    members = (cells[:, :, None] == np.arange(layout.n_cells)).astype(np.float32)
    shares, sizes = layout.table / layout.block_sizes[:, None], layout.block_sizes
    assert_binomial(members.sum(axis=0), shares[layout.blocks])
    together = shares @ shares.T
    np.fill_diagonal(together, (layout.table * (layout.table - 1)).sum(axis=1) / (sizes * (sizes - 1)).clip(min=1))
    pairs = np.triu_indices(layout.n_units, 1)
    counts = np.tensordot(members, members, ([0, 2], [0, 2]))
    assert_binomial(counts[pairs], together[layout.blocks][:, layout.blocks][pairs])


@pytest.mark.parametrize("name", ["blocks of all sizes", "unequal in blocks", "two by three in blocks"])
def test_leftovers_fall_as_in_the_reference_sampler(name, splitting_always_pays):
    _, effects, block_sizes, options = LAYOUTS[name]
    problem = problem_of(effects, block_sizes, **options)
    layout, cells = problem.layout, draws(problem, 1200, "fast")
    assert isinstance(fast_sampler(problem).kernel, Splitter) and problem.balance.accepts(cells).all()
    tables = np.array([layout.table_of(each) for each in cells])
    quotas = np.outer(layout.block_sizes, layout.shares / layout.shares.sum())
    assert np.abs(tables - quotas).max() < 1 and np.abs(tables.sum(axis=1) - quotas.sum(axis=0)).max() < 1
    assert np.abs(tables.mean(axis=0) - quotas).max() < 4.5 * 0.5 / np.sqrt(1200)
    slow = problem.balance.distances(draws(problem, 400, "reference"))
    assert all(stats.ks_2samp(*pair).pvalue > 1e-4 for pair in zip(problem.balance.distances(cells).T, slow.T))


@settings(max_examples=15)
@given(
    effects=st.sampled_from(["A + B", "A*B", "A*B*C", "A + B + C + D + E + F"]),
    block_sizes=st.lists(st.integers(130, 200), min_size=1, max_size=3),
    options=st.sampled_from([{}, THREE, THREE_LAST, {"tiers": [fr.Tier("A", 0.5, balance="z1"), fr.Tier("A", 0.5)]}]),
    unequal=st.booleans(),
    one_table=st.booleans(),
    seed=st.integers(0, 99),
)
def test_a_screen_is_within_its_margin_of_the_true_distance(effects, block_sizes, options, unequal, one_table, seed):
    problem, bits = problem_of(effects, block_sizes, seed=seed, **options), np.random.PCG64(seed)
    if unequal:
        shares = np.random.default_rng(seed).integers(3, 5, problem.layout.n_cells)
        problem = replace(problem, layout=Layout(problem.layout.blocks, shares))
    layout, balance = problem.layout, problem.balance.multiplied_out
    cells = reference.candidates(layout, draw_table(layout, bits), bits, 1)[0]
    problem = replace(problem, balance=balance, layout=layout.given_sizes_of(cells) if one_table else layout)
    rounded, step = round_to_16_bits(balance.covariates)
    error = np.linalg.norm(rounded * step - balance.covariates, 2) * np.sqrt(layout.n_units)
    ways = ways_to_number(layout.n_cells)
    screening = screening_for(
        problem, ways[seed % len(ways)], layout.n_units * layout.shares / layout.shares.sum(), error
    )

    n_factors = len(screening.cells).bit_length() - 1
    factors = np.argsort(screening.cells)[cells][:, None] >> np.arange(n_factors)[::-1] & 1
    patterns = np.arange(min(32, 2**n_factors))[:, None] >> np.arange(n_factors) & 1
    sums = (-1.0) ** (patterns @ factors.T) @ rounded * step
    roots = np.sqrt(balance.distances(cells[None])[0])
    assert screening.tests or unequal or n_factors > 5
    for test in screening.tests:
        assert test.radius > np.sqrt(balance.thresholds[test.constraint])
        assert abs(np.linalg.norm(test.matrix @ sums.ravel()) - roots[test.constraint]) <= test.margin


def test_the_table_kernel_is_uniform_on_an_enumerated_set(monkeypatch):
    monkeypatch.setattr(tabling, "_FEWEST_UNITS", 0)
    problem = with_one_table(problem_of("A*B", [4, 3, 1, 2, 2], width=2, tiers=0.3))
    layout = problem.layout
    by_block = [set(itertools.permutations(np.arange(4).repeat(counts))) for counts in layout.table]
    base = np.array([np.concatenate(each) for each in itertools.product(*by_block)])[:, np.argsort(layout.by_block)]
    acceptable = base[problem.balance.accepts(base)]
    assert isinstance(fast_sampler(problem).kernel, Tabler) and 50 < len(acceptable) < len(base) / 2
    assert_uniform(draws(problem, 30 * len(acceptable), "fast"), acceptable)


def test_tables_drawn_together_are_those_drawn_one_by_one():
    layout, bits = Layout(np.arange(5).repeat([3, 9, 14, 1, 6]), np.array([3, 1, 2, 2])), np.random.PCG64(1)
    expected = [draw_table(layout, bits) for _ in range(7)]
    assert np.array_equal(draw_tables(layout, np.random.PCG64(1), 7), expected)


@pytest.mark.parametrize(
    "kernel, effects, block_sizes, options",
    [
        (Splitter, "A*B", [1000], {}),
        (Splitter, "A*B", [1000], {"sizes": [0.5, 0.2, 0.2, 0.1]}),
        (Splitter, "A*B*C", [250, 310, 440], {}),
        (Splitter, "A*B*C", [43] * 30, {}),
        (Splitter, "A*B", [43] * 30, THREE_LAST),
        (Tabler, "A*B", [4] * 250, {}),
        (Dealer, "A*B", [3] * 330, {}),
        (Dealer, "A*B", [20, 20], {}),
    ],
)
def test_the_kernel_suits_the_layout(kernel, effects, block_sizes, options):
    problem = problem_of(effects, block_sizes, tiers=(0.01, 0.1), **options)
    assert isinstance(fast_sampler(problem).kernel, kernel)


def test_no_sum_of_rounded_covariates_can_overflow():
    rounded, _ = round_to_16_bits(np.where(np.arange(1_000_000) % 2, 1.0, -1.0)[:, None])
    assert np.abs(rounded).sum(dtype=np.int64) < 2**31


@pytest.mark.parametrize(
    "options, checksum",
    [
        ({}, 1364909023),
        ({"blocks": "block"}, 4004439839),
        ({"blocks": "four"}, 2293124802),
        ({"sizes": [200, 80, 80, 40]}, 2337840438),
    ],
)
def test_an_assignments_fast_seed_still_gives_what_it_gave_in_the_first_release(options, checksum):
    units = simulated_units(400).assign(four=np.arange(400) // 4)
    cells = fr.Design("A*B", "x1 + x2", units, **options).assign(1, sampler="fast").cells
    assert zlib.crc32(bytes(cells.tolist())) == checksum
