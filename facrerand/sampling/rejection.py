"""The bounded search that both rejection samplers share."""

from typing import Protocol, runtime_checkable

import numpy as np

from ..errors import FacrerandError
from .chunks import SLICE_NANOSECONDS, Pulse, streams
from .problem import Problem

LOOSEN = (
    "Loosen the criterion: raise `accept` or `threshold` in the tiers, balance fewer covariates or "
    "fewer effects, or add units."
)
# Where leftovers are rounded anew for each draw, a table is given up after this many failures. Frozen.
CANDIDATES_PER_TABLE = 4096


class CannotBeMet(FacrerandError):
    pass


class Engine(Protocol):
    nanoseconds_per_unit: float

    def table(self, bits: np.random.PCG64) -> np.ndarray: ...

    def search(self, table: np.ndarray, bits: np.random.PCG64, out: np.ndarray, most: int) -> tuple[int, int]: ...


@runtime_checkable
class TakesManyTables(Protocol):
    """An engine so quick that coming back for each table would take a large share of its time."""

    def search_tables(self, table_bits: np.random.PCG64, bits: np.random.PCG64, out: np.ndarray) -> tuple[int, int]:
        """Round a table for each row of `out`, and search each until a candidate passes or it is given up."""


class Rejection:
    def __init__(self, name: str, problem: Problem, engine: Engine, count: int | None) -> None:
        self.name, self.problem, self.engine = name, problem, engine
        balance = problem.balance
        self.candidate_nanoseconds = (
            engine.nanoseconds_per_unit * problem.layout.n_units * max(1, balance.covariates.shape[1] / 16)
            + balance.contrasts.size
            + balance.mixing.nnz
        )
        expected = problem.expected_candidates if problem.acceptance else 0
        self.draw_nanoseconds = self.candidate_nanoseconds * max(1, expected)
        self.slice_size = max(1, int(SLICE_NANOSECONDS / self.candidate_nanoseconds))
        if name == "reference" and count is None:  # One draw from this stream is the same in batches of any size.
            self.slice_size = max(self.slice_size, problem.batch_size)
        # Bad luck alone never waits this long. Many draws are many chances, at a rate that is an estimate.
        self.patience = max((50 if count is None else 1000) * expected, 2e7 / problem.layout.n_units)

    def start_from(self, observed: np.ndarray, seed: int) -> None:
        """Independent uniform draws need nothing from it."""

    def draw(self, seed: np.random.SeedSequence, count: int, pulse: Pulse) -> np.ndarray:
        layout = self.problem.layout
        bits, table_bits = streams(seed)
        out = np.empty((count, layout.n_units), dtype=np.int16)
        slice_size, tables_in_a_slice = self.slice_size, 2 * self.slice_size // CANDIDATES_PER_TABLE
        done = failures = table_life = 0
        while done < count:
            pulse(done + min(0.99, failures * self.problem.acceptance))
            if layout.table is not None:
                found, tried = self.engine.search(layout.table, bits, out[done:], slice_size)
            elif tables_in_a_slice and isinstance(self.engine, TakesManyTables):
                found, tried = self.engine.search_tables(table_bits, bits, out[done : done + tables_in_a_slice])
            else:
                if table_life <= 0:
                    table, table_life = self.engine.table(table_bits), CANDIDATES_PER_TABLE
                found, tried = self.engine.search(table, bits, out[done : done + 1], min(slice_size, table_life))
                table_life = 0 if found else table_life - tried
            done += found
            failures = 0 if found else failures + tried
            if failures > self.patience:
                raise CannotBeMet(
                    f"The criterion cannot be met: none of {failures:,} candidates was acceptable. {LOOSEN}"
                )
        return out.astype(layout.cell_type)
