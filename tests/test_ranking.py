"""Dealing by counting must give exactly the frozen stream's assignments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import facrerand as fr
from facrerand.sampling import ranking
from facrerand.sampling.problem import Layout
from facrerand.sampling.rounding import draw_table


def by_the_manual(layout, slots, words):
    cells = np.empty(words.shape, dtype=int)
    for row, own_slots, own_words in zip(cells, np.broadcast_to(slots, words.shape), words):
        row[np.lexsort((own_words >> np.uint64(20), layout.blocks))] = own_slots
    return cells


@pytest.mark.parametrize("deal", [ranking.deal_by_sorting, ranking.deal_by_counting])
@given(
    n=st.integers(6, 3000),
    n_blocks=st.integers(1, 6),
    shares=st.lists(st.integers(1, 50), min_size=2, max_size=9),
    # Clearing bits makes crowded bins, and ties that only the position settles.
    kept_bits=st.sampled_from([2**64 - 1, 0, 2**63, 2**21 - 1, 0xF000_0000_0030_000F, 2**54 - 1]),
    relabelled=st.booleans(),
    seed=st.integers(0, 999),
)
def test_each_way_deals_as_the_manual_says(deal, n, n_blocks, shares, kept_bits, relabelled, seed):
    random, bits = np.random.default_rng(seed), np.random.PCG64(seed)
    layout = Layout(random.permutation(np.append(range(n_blocks), random.choice(n_blocks, n))), np.array(shares))
    slots = layout.slots(draw_table(layout, bits))
    if relabelled:
        slots = np.array([random.permutation(len(shares))[slots] for _ in range(3)], dtype=slots.dtype)
    words = bits.random_raw((3, layout.n_units + 2))[:, :-2]
    words &= np.uint64(kept_bits)
    assert np.array_equal(deal(layout, slots, words), by_the_manual(layout, slots, words))


def test_counting_copes_with_more_cells_than_a_byte_holds():
    layout = Layout(np.zeros(20_000, dtype=int), np.ones(256, dtype=int))
    slots, words = layout.slots(layout.table), np.random.PCG64(1).random_raw((2, 20_000))
    assert np.array_equal(ranking.deal(layout, slots, words), by_the_manual(layout, slots, words))


@pytest.mark.parametrize("options", [{}, {"blocks": 3}, {"blocks": 231}, {"sizes": [0.7, 0.1, 0.1, 0.1]}])
def test_a_seed_gives_the_same_sample_however_it_is_dealt(options, monkeypatch):
    design = fr.Design("A*B", None, 3003, **options)
    by_counting = design.sample(50, seed=1, sampler="reference")
    monkeypatch.setattr(ranking, "is_crowded", lambda _: False)
    assert np.array_equal(design.sample(50, seed=1, sampler="reference"), by_counting)
