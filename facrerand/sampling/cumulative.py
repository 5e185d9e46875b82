"""Assign a wave given the earlier ones: draw a few candidates, and keep the one that leaves the study best balanced.

Units are dealt to *slots*. With equal shares those are the cells. Otherwise a cell has as many as its share, and all
slots are treated alike, so that every unit has its cell's chance whatever its covariates.

Many studies are grown at once, one on each place of an array's last axis. One study's stream is frozen.
docs/reproducibility.md states it for auditors, and a golden test holds it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .problem import membership
from .ranking import ranking

SAMPLER = "cumulative"
# A long wave is dealt in steps, since a choice among few candidates cannot balance many units at once.
_UNITS_IN_A_STEP = 12
_MOST_CANDIDATES = 20
# Candidates whose imbalances differ by less than this share are tied, so that rounding never decides.
_TIED = 1e-6


class Metric(NamedTuple):
    """The imbalance is the sum of squares of `contrasts` @ the slots' totals of the covariates @ `whitener`."""

    contrasts: np.ndarray
    whitener: np.ndarray


class Piece(NamedTuple):
    """Consecutive units of one block. After them, no slot there is over `slack` units ahead of another."""

    block: int
    size: int
    slack: int


class Step(NamedTuple):
    places: slice
    pieces: list[Piece]
    n_candidates: int


@dataclass(frozen=True, eq=False)
class Arrival:
    """One wave's `units`, block after block. `values` are their covariates, less their block's mean so far.

    The wave has `sizes` units in its `blocks`, and moved those blocks' means by `shifts`.
    """

    units: np.ndarray
    values: np.ndarray
    blocks: np.ndarray
    sizes: np.ndarray
    shifts: np.ndarray
    metrics: list[Metric]
    n_slots: int

    @property
    def block_of_unit(self) -> np.ndarray:
        return self.blocks.repeat(self.sizes)

    @cached_property
    def steps(self) -> list[Step]:
        n_units, blocks = len(self.units), self.block_of_unit.tolist()
        slacks = dict(zip(self.blocks.tolist(), map(self._slack, self.sizes.tolist())))
        n_steps, steps = math.ceil(n_units / _UNITS_IN_A_STEP), []
        for number in range(n_steps):
            places = slice(number * n_units // n_steps, (number + 1) * n_units // n_steps)
            own = blocks[places]
            pieces = [Piece(block, own.count(block), slacks[block]) for block in dict.fromkeys(own)]
            steps.append(Step(places, pieces, self._n_candidates(pieces)))
        return steps

    def _slack(self, size: int) -> int:
        """Enough units to fill every slot even the counts out. Fewer must not, or their slots could be foreseen."""
        if size >= self.n_slots:
            return 1
        return 3 if self.n_slots < 4 else 2

    def _n_candidates(self, pieces: Sequence[Piece]) -> int:
        """Far fewer than there are arrangements, and two at most for each unit, so that much is left to chance."""
        if not self.metrics:
            return 1
        arrangements = 1
        for piece in pieces:
            rounds, rest = divmod(piece.size, self.n_slots)
            repeats = math.factorial(rounds) ** self.n_slots * (rounds + 1) ** rest
            arrangements *= math.factorial(piece.size) // repeats if piece.slack == 1 else self.n_slots**piece.size
        return max(2, min(math.isqrt(arrangements), 2 * sum(piece.size for piece in pieces), _MOST_CANDIDATES))


class Tally:
    """`counts` is blocks by slots by studies. `totals` is slots by covariates by studies, around the blocks' means."""

    def __init__(self, cell_of_slot: np.ndarray, n_blocks: int, n_covariates: int, n_studies: int) -> None:
        self.cell_of_slot, self.n_slots, self.n_studies = cell_of_slot, len(cell_of_slot), n_studies
        self.counts = np.zeros((n_blocks, self.n_slots, n_studies), dtype=np.int32)
        self.totals = np.zeros((self.n_slots, n_covariates, n_studies))

    def begin_with(self, arrival: Arrival, cells: np.ndarray) -> None:
        """A first wave that was dealt to cells and not to slots. Each cell's slots share its units evenly."""
        copies = np.bincount(self.cell_of_slot)
        counts, totals = self._by_group(arrival, cells, len(copies))
        of_slot = copies[self.cell_of_slot, None]
        place_in_cell = np.arange(self.n_slots) - np.searchsorted(self.cell_of_slot, self.cell_of_slot)
        whole, rest = np.divmod(counts[:, self.cell_of_slot], of_slot)
        self.counts += whole + (place_in_cell[:, None] < rest)
        self.totals += totals[self.cell_of_slot] / of_slot[:, None]

    def take_in(self, arrival: Arrival, slots: np.ndarray) -> None:
        """Units whose slots are known."""
        self._recentre(arrival)
        counts, totals = self._by_group(arrival, slots, self.n_slots)
        self.counts += counts
        self.totals += totals

    def _by_group(self, arrival: Arrival, groups: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
        """`groups` is units by studies."""
        places = (arrival.block_of_unit[:, None] * n_groups + groups) * self.n_studies + np.arange(self.n_studies)
        counts = np.bincount(places.ravel(), minlength=len(self.counts) * n_groups * self.n_studies)
        totals = (membership(groups.T, n_groups) @ arrival.values).reshape(self.n_studies, n_groups, -1)
        return counts.reshape(-1, n_groups, self.n_studies).astype(np.int32), totals.transpose(1, 2, 0)

    def _recentre(self, arrival: Arrival) -> None:
        for block, shift in zip(arrival.blocks.tolist(), arrival.shifts):
            self.totals -= self.counts[block][:, None] * shift[:, None]

    def assign(self, arrival: Arrival, bits: np.random.PCG64) -> np.ndarray:
        """The slots of the wave's units, by studies."""
        self._recentre(arrival)
        slots = np.empty((len(arrival.units), self.n_studies), dtype=np.intp)
        for step in arrival.steps:
            values = arrival.values[step.places]
            candidates = np.concatenate([self._candidates(piece, step.n_candidates, bits) for piece in step.pieces])
            best = self._best(candidates, values, arrival.metrics)
            slots[step.places] = candidates[:, best, np.arange(self.n_studies)]
            self._add(slots[step.places], values, step.pieces)
        return slots

    def _candidates(self, piece: Piece, count: int, bits: np.random.PCG64) -> np.ndarray:
        """Units by candidates by studies."""
        if piece.slack > 1:
            return np.array(list(self._from_urn(piece, count, bits)))
        dealt = np.array(list(self._from_urn(piece, 1, bits)))[:, 0]
        orders = ranking(bits.random_raw((count * self.n_studies, piece.size)))
        return dealt[orders.T.reshape(piece.size, count, -1), np.arange(self.n_studies)]

    def _from_urn(self, piece: Piece, count: int, bits: np.random.PCG64) -> Iterator[np.ndarray]:
        """Each unit draws a ball. A slot has one in the urn for each unit that it may yet take."""
        counts = self.counts[piece.block][:, None].repeat(count, axis=1)
        for words in bits.random_raw((piece.size, count, self.n_studies)):
            balls = np.maximum(counts.min(axis=0) + piece.slack - counts, 0)
            for slot in range(1, self.n_slots):  # Far faster than cumsum along a first axis.
                balls[slot] += balls[slot - 1]
            drawn = ((words >> np.uint64(32)).astype(np.int64) * balls[-1]) >> 32
            slots = (balls <= drawn).sum(axis=0)
            yield slots
            if piece.size > 1:
                counts += slots == np.arange(self.n_slots)[:, None, None]

    def _best(self, candidates: np.ndarray, values: np.ndarray, metrics: Sequence[Metric]) -> np.ndarray:
        """For each study, the first candidate that would leave the least imbalance."""
        n_units, count, _ = candidates.shape
        imbalances = np.zeros((count, self.n_studies))
        for contrasts, whitener in metrics:
            so_far = (contrasts @ self.totals.reshape(self.n_slots, -1)).reshape(len(contrasts), -1, self.n_studies)
            signs = contrasts.take(candidates.reshape(n_units, -1), axis=1)
            whitened = (values @ whitener).T
            after = whitened * signs if n_units == 1 else whitened @ signs
            after = after.reshape(len(contrasts), -1, count, self.n_studies)
            after += (whitener.T @ so_far)[:, :, None]
            imbalances += np.einsum("ijcs,ijcs->cs", after, after)
        return (imbalances <= imbalances.min(axis=0) * (1 + _TIED) + _TIED**2).argmax(axis=0)

    def _add(self, slots: np.ndarray, values: np.ndarray, pieces: Sequence[Piece]) -> None:
        is_in_slot, start = slots == np.arange(self.n_slots)[:, None, None], 0
        self.totals += values.T * is_in_slot if len(values) == 1 else values.T @ is_in_slot.astype(float)
        for block, size, _ in pieces:
            self.counts[block] += is_in_slot[:, start : start + size].sum(axis=1)
            start += size
