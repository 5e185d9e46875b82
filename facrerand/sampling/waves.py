"""A study that was assigned in waves is drawn again in the same order, each wave by its own rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .chunks import Pulse
from .cumulative import Arrival, Tally
from .problem import Balance, Layout, Problem

# Studies are grown this many at a time, unless their arrays would then hold over so many entries.
_MOST_AT_ONCE, _MOST_ENTRIES = 1_000, 8_000_000
_NANOSECONDS_FOR_A_UNIT = 500


class Source(Protocol):
    name: str
    draw_nanoseconds: float

    def start_from(self, observed: np.ndarray, seed: int) -> None:
        """Make the draws exchangeable with the observed assignment, as a test needs."""

    def draw(self, seed: np.random.SeedSequence, count: int, pulse: Pulse) -> np.ndarray: ...


class BalanceInWaves(Balance):
    """It says only which covariates were balanced. No one criterion describes the waves, so only draws can."""

    has_limit_law = False

    @classmethod
    def on(cls, covariates: np.ndarray, layout: Layout) -> "BalanceInWaves":
        return cls(**{**vars(Problem.unrestricted(layout).balance), "covariates": covariates})

    @property
    def restricts(self) -> bool:
        return bool(self.covariates.size)


@dataclass(frozen=True, eq=False)
class Part:
    """A wave that was drawn apart from the others. Its own units and cells are these `units` and `cells`."""

    problem: Problem
    units: np.ndarray
    cells: np.ndarray

    def own(self, cells: np.ndarray) -> np.ndarray:
        return cells_within(cells[self.units], self.cells)


def cells_within(cells: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """Each cell's place among those `listed`, or -1."""
    places = np.full(max(cells.max(), listed.max()) + 1, -1)
    places[listed] = np.arange(len(listed))
    return places[cells]


@dataclass(frozen=True, eq=False)
class InWaves(Problem):
    """The `parts` were drawn apart. Or else there is an `arrival` for every wave, and only the first may be a part."""

    parts: tuple[Part, ...] = ()
    arrivals: Sequence[Arrival] = ()
    cell_of_slot: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    def given_sizes_of(self, cells: np.ndarray) -> "InWaves":
        """A later wave's counts are part of what its rule chooses, so only the parts' are held."""
        parts = (replace(each, problem=each.problem.given_sizes_of(each.own(cells))) for each in self.parts)
        return replace(self, parts=tuple(parts))

    @property
    def chunk_size(self) -> int:
        """Each wave costs some time however few studies share it, so chunks are large."""
        entries = [self.layout.n_units, len(self.layout.block_sizes) * len(self.cell_of_slot)]
        for arrival in self.arrivals[len(self.parts) :]:
            for step in arrival.steps[:1]:
                width = max((len(each.contrasts) for each in arrival.metrics), default=1)
                length = max(step.places.stop, arrival.values.shape[1])
                entries.append(step.n_candidates * max(width * length, len(self.cell_of_slot)))
        return int(np.clip(_MOST_ENTRIES // max(entries), 4, _MOST_AT_ONCE if self.arrivals else 128))


class Replay:
    """`sources` draw the problem's parts."""

    name = "wave-by-wave"

    def __init__(self, problem: InWaves, sources: Sequence[Source]) -> None:
        self.problem, self.sources = problem, sources
        in_arrivals = _NANOSECONDS_FOR_A_UNIT * problem.layout.n_units * bool(problem.arrivals)
        self.draw_nanoseconds = sum(each.draw_nanoseconds for each in sources) + in_arrivals

    def start_from(self, observed: np.ndarray, seed: int) -> None:
        for number, (part, source) in enumerate(zip(self.problem.parts, self.sources)):
            own_seed = np.random.SeedSequence([seed, number]).generate_state(1)[0]
            source.start_from(part.own(observed).astype(part.problem.layout.cell_type), int(own_seed))

    def draw(self, seed: np.random.SeedSequence, count: int, pulse: Pulse) -> np.ndarray:
        problem, layout = self.problem, self.problem.layout
        cells, seeds = np.empty((count, layout.n_units), dtype=layout.cell_type), seed.spawn(len(self.sources) + 2)
        for part, source, own_seed in zip(problem.parts, self.sources, seeds[2:]):
            cells[:, part.units] = part.cells[source.draw(own_seed, count, lambda _: pulse(None))]
        if not problem.arrivals:
            return cells
        first, bits = problem.arrivals[0], np.random.PCG64(seeds[1])
        tally = Tally(problem.cell_of_slot, len(layout.block_sizes), first.values.shape[1], count)
        if problem.parts:
            tally.begin_with(first, cells[:, first.units].T)
        for arrival in problem.arrivals[len(problem.parts) :]:
            pulse(None)
            cells[:, arrival.units] = problem.cell_of_slot[tally.assign(arrival, bits)].T
        return cells
