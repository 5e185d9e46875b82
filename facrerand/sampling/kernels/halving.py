"""Draw one more factor as a bit mask, so that it splits every group of the earlier factors, in every block, to size.

No step tells one unit of a group from another, so every split is equally likely.
"""

from typing import Any, NamedTuple

import numpy as np

from .bits import lowest_bit, nth_bit
from .bundles import (
    BUNDLE_GAMMA,
    WORDS,
    any_set,
    if_above,
    largest_of,
    load_words,
    next_counters,
    no_words,
    popcounts,
    store_words,
)
from .machine import GOLDEN_GAMMA, LOW_HALF, U64, helper, no_unrolling, scramble
from .vectors import sum_of_lanes

# A chance is a whole number of 2 to the minus this.
CHANCE_BITS = 12


class Blocks(NamedTuple):
    """As in `words.Words`. The large ones begin at number `first_large`."""

    first_large: int
    starts: np.ndarray
    lengths: np.ndarray


class Split(NamedTuple):
    """`groups` is a binary tree: row 1 is everyone, and row g splits into 2g and 2g + 1. Of group g's members in
    block b, `highs[g, b]` must go to the high side."""

    masks: np.ndarray
    groups: np.ndarray
    highs: np.ndarray


@helper
def halve(
    counter: Any,
    blocks: Blocks,
    split: Split,
    depth: int,
    n_small: int | None,
    chances: np.ndarray | None,
    drawn: np.ndarray | None,
) -> Any:
    """Small blocks are split by coins. A large one gets random bits, and then some are flipped to mend the counts.

    `chances` has, for each group and large block, about the share that goes to the high side, unless all are a half.
    `drawn` is scratch space for `_flip_some`.
    """
    no_unrolling()
    masks, groups, n_words = split.masks, split.groups, split.masks.shape[1]
    for word in range(0, n_words, WORDS):
        for parent in range((1 << depth) // 2, 1 << depth if depth else 0):
            members = load_words(groups, parent * n_words + word)
            high = members & load_words(masks, (depth - 1) * n_words + word)
            store_words(groups, 2 * parent * n_words + word, members ^ high)
            store_words(groups, (2 * parent + 1) * n_words + word, high)
        if word >= blocks.first_large:
            store_words(masks, depth * n_words + word, scramble(next_counters(counter)))
            counter += BUNDLE_GAMMA
    if n_small is not None:
        for first in range(0, n_small, 2 * WORDS):
            counter = _choose_by_coins(counter, split, depth, first, first + WORDS)
    for group in range(U64(1 << depth), U64(2 << depth)):
        for block in range(U64(blocks.first_large), U64(len(blocks.lengths))):
            start, length = np.int64(blocks.starts[block]), np.int64(blocks.lengths[block])
            members, mask = groups[group][start:], masks[depth][start:]
            highs = most_high = most_low = no_words()
            for word in range(0, length, WORDS):
                inside, bits = load_words(members, word), load_words(mask, word)
                if chances is not None:
                    counter, bits = _tilted(counter, inside, bits, chances[group, block])
                    store_words(mask, word, bits)
                if drawn is not None:
                    store_words(drawn, word, bits)
                high, low = popcounts(inside & bits), popcounts(inside ^ (inside & bits))
                highs, most_high, most_low = highs + high, _larger(most_high, high), _larger(most_low, low)
            extra = np.int64(sum_of_lanes(highs)) - split.highs[group, block]
            most = _larger(most_high, most_low) if drawn is None else most_high if extra > 0 else most_low
            counter = _flip_some(counter, members, mask, drawn, length, extra, largest_of(most))
    return counter


@helper
def _larger(one: Any, other: Any) -> Any:
    return if_above(one, other, one, other)


@helper
def _tilted(counter: Any, members: Any, bits: Any, chance: int) -> tuple[Any, Any]:
    """Turn the members' fair bits into bits with this chance, a binary digit at a time, so that few need flipping."""
    no_unrolling()
    if chance % 2**CHANCE_BITS == 0:
        return counter, bits | members if chance else bits ^ (bits & members)
    for digit in range(lowest_bit(chance) + 1, CHANCE_BITS):
        towards = U64(-((chance >> digit) & 1))
        bits = bits ^ (scramble(next_counters(counter)) & members & (bits ^ towards))
        counter += BUNDLE_GAMMA
    return counter, bits


@helper
def _flip_some(
    counter: Any, members: np.ndarray, mask: np.ndarray, drawn: np.ndarray | None, length: int, extra: int, most: int
) -> Any:
    """Flip random members of the crowded side, until the high side no longer has `extra` too many.

    A try picks a word, and a rank under the `most` that any word has there, so it hits every such member with the same
    chance. Ranking in the mask as it was `drawn` spares each try the wait for the one before. Plain layouts pass None
    and take `most` over both sides, which is a little slower but keeps the draws that their seeds give.
    """
    n_words, ranks, side, needed = U64(length), U64(most), U64(extra >> 63), abs(extra)
    while needed:
        counter += GOLDEN_GAMMA
        random = scramble(counter)
        for half in range(2):
            # Lemire's method for two bounds at once.
            product = ((random >> U64(32 * half)) & LOW_HALF) * n_words
            word, product = product >> U64(32), (product & LOW_HALF) * ranks
            low, rank = product & LOW_HALF, product >> U64(32)
            if needed and (low >= n_words * ranks or low >= U64(2**32) % (n_words * ranks)):
                if drawn is None:
                    bit = nth_bit(members[word] & (mask[word] ^ side), rank)
                else:
                    bit = nth_bit(members[word] & (drawn[word] ^ side), rank) & (mask[word] ^ side)
                mask[word] ^= bit
                needed -= bit != 0
    return counter


@helper
def _choose_by_coins(counter: Any, split: Split, depth: int, left: int, right: int) -> Any:
    """Draw the mask for two bundles of small blocks, since one alone would leave the processor waiting.

    Two groups go at once too. They have no members in common, so they can share their coins.
    """
    no_unrolling()
    left_mask = right_mask = no_words()
    for group in range(1 << depth, 2 << depth, 2):
        left_one, left_other = _before_tossing(split, group, left), _before_tossing(split, group ^ 1, left)
        right_one, right_other = _before_tossing(split, group, right), _before_tossing(split, group ^ 1, right)
        while any_set((left_one[1] | left_other[1] | right_one[1] | right_other[1]) >> U64(1)):
            left_coins, right_coins = scramble(next_counters(counter)), scramble(next_counters(counter + BUNDLE_GAMMA))
            counter += BUNDLE_GAMMA + BUNDLE_GAMMA
            left_one, right_one = _toss(left_coins, *left_one), _toss(right_coins, *right_one)
            if depth:  # At first there is only one group.
                left_other, right_other = _toss(left_coins, *left_other), _toss(right_coins, *right_other)
        left_mask, right_mask = left_mask | left_one[2] | left_other[2], right_mask | right_one[2] | right_other[2]
    store_words(split.masks[depth], left, left_mask)
    store_words(split.masks[depth], right, right_mask)
    return counter


@helper
def _before_tossing(split: Split, group: int, first: int) -> tuple[Any, Any, Any]:
    return load_words(split.groups[group], first), load_words(split.highs[group], first) + U64(1), no_words()


@helper
def _toss(coins: Any, undecided: Any, too_many: Any, chosen: Any) -> tuple[Any, Any, Any]:
    """Each undecided member tosses a coin, which settles about half of them.

    `too_many` is one more than the high side still lacks. If the heads are fewer, they are `chosen` for it. Otherwise
    the tails go to the low side. Put this way round, each update is one masked instruction.
    """
    heads = coins & undecided
    count = popcounts(heads)
    return (
        if_above(too_many, count, heads ^ undecided, heads),
        if_above(too_many, count, too_many - count, too_many),
        if_above(too_many, count, chosen | heads, chosen),
    )
