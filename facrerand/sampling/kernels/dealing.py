"""Rejection sampling for any layout: shuffle, screen on rounded covariates, decide in float64."""

from typing import Any, NamedTuple

import numpy as np

from ..problem import Problem
from .exact import Criterion, Sums, excess, overshoot, sums_for
from .machine import U64, draw_below, helper, kernel, shuffle
from .vectors import (
    LANES,
    add_integers,
    add_scaled,
    aligned,
    as_floats,
    integer_zeros,
    load,
    round_to_16_bits,
    store,
    zeros,
)

# So many 16-bit values cannot overflow a 32-bit sum.
_LONGEST_RUN = 2**15


class Screen(NamedTuple):
    covariates: np.ndarray
    step: float
    limits: np.ndarray


class Deal(NamedTuple):
    """Slots lie block after block, but are dealt in the order of `slots`: one column of the table at a time.

    That keeps runs long however small the blocks are, and each block's slots still come in order, as
    its shuffle needs. `choices` counts, for each turn, the slots of that block not yet dealt.
    """

    slots: np.ndarray
    choices: np.ndarray
    run_ends: np.ndarray
    run_columns: np.ndarray
    units: np.ndarray
    partners: np.ndarray
    sums: Sums


class Dealer:
    nanoseconds_per_unit = 1.5

    def __init__(self, problem: Problem, criterion: Criterion) -> None:
        self.layout, balance = problem.layout, problem.balance
        self.criterion = criterion
        rounded, step = round_to_16_bits(balance.covariates)
        sizes = self.layout.block_sizes
        self.choices = np.repeat(sizes.cumsum(), sizes) - np.arange(len(rounded))
        # Rounding moves a cell's mean by at most half a step, which bounds how far a root distance moves.
        errors = np.repeat(0.501 * step * np.abs(problem.contrasts_of_means).sum(axis=0), rounded.shape[1])
        squares = np.append(0, ((abs(balance.mixing) @ errors) ** 2).cumsum())
        limits = (np.sqrt(self.criterion.limits) + np.sqrt(np.diff(squares[balance.bounds]))) ** 2
        self.screen = Screen(aligned(rounded), step, limits)

    def search(self, table: np.ndarray, counter: np.uint64, out: np.ndarray, most: int) -> tuple[int, int]:
        layout, columns = self.layout, self.layout.slots(table)
        slots = np.argsort(columns, kind="stable")
        ends = np.array(sorted({*table.sum(axis=0).cumsum().tolist(), *range(_LONGEST_RUN, len(slots), _LONGEST_RUN)}))
        # Offsets are drawn in pairs, so an odd count gets a spare.
        choices = np.append(self.choices[slots], [1] * (len(slots) % 2)).astype(np.uint32)
        deal = Deal(
            slots.astype(np.uint32),
            choices,
            ends.astype(np.uint32),
            columns[slots[ends - 1]].astype(np.uint32),
            layout.by_block.astype(np.uint32),
            np.zeros_like(choices),
            sums_for(self.criterion)._replace(inverse_sizes=1 / table.sum(axis=0)),
        )
        return _search(self.criterion, sums_for(self.criterion), self.screen, deal, layout.relabels, counter, out, most)


@helper
def _shuffle_and_sum(screen: Screen, deal: Deal) -> None:
    """The shuffle is fused with the first vector of covariates; any others take a pass each."""
    units, partners, totals, covariates = deal.units, deal.partners, deal.sums.totals, screen.covariates
    width = totals.shape[1]
    for offset in range(0, totals.size, LANES):
        store(totals, offset, zeros())
    start = np.uint32(0)
    for run in range(len(deal.run_ends)):
        end, total = deal.run_ends[run], integer_zeros()
        for turn in range(start, end):
            slot = deal.slots[turn]
            partner = U64(slot) + U64(partners[turn])
            unit = units[partner]
            units[partner] = units[slot]
            units[slot] = unit
            if width:
                total = add_integers(total, covariates, unit * width)
        for lane in range(0, width, LANES):
            if lane:
                total = integer_zeros()
                for turn in range(start, end):
                    total = add_integers(total, covariates, units[deal.slots[turn]] * width + lane)
            offset = deal.run_columns[run] * width + lane
            store(totals, offset, add_scaled(load(totals, offset), as_floats(total), screen.step))
        start = end


@kernel
def _search(
    criterion: Criterion,
    sums: Sums,
    screen: Screen,
    deal: Deal,
    relabels: bool,
    counter: Any,
    out: np.ndarray,
    most: int,
) -> tuple[int, int]:
    found = tried = 0
    while found < len(out) and tried < most:
        tried += 1
        if relabels:
            counter = shuffle(counter, deal.sums.cell_of_row)
        counter = draw_below(counter, deal.choices, deal.partners)
        _shuffle_and_sum(screen, deal)
        if overshoot(criterion, deal.sums, screen.limits, 0.0) == 0:
            cells, start = out[found], np.uint32(0)
            for run in range(len(deal.run_ends)):
                for turn in range(start, deal.run_ends[run]):
                    cells[deal.units[deal.slots[turn]]] = deal.sums.cell_of_row[deal.run_columns[run]]
                start = deal.run_ends[run]
            found += excess(criterion, sums, cells, 0.0) == 0
    return found, tried
