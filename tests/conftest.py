import gc
import os

import numpy as np
import pytest
from helpers import NYC, PAPER_EFFECTS, real, simulated_units
from hypothesis import settings

import facrerand as fr
from facrerand.inference import default_test
from facrerand.inference.drawing import Drawing
from facrerand.inference.limit_law import LimitLaw

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# The tests make many small objects beside the large heaps of pandas and numba, and would spend much time collecting.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session")
def nyc():
    return real("nyc_schools_1376_standin.csv")


@pytest.fixture(scope="session")
def nyc_design(nyc):
    return fr.Design(PAPER_EFFECTS, "~ " + " + ".join(NYC), nyc, id="DBN")


@pytest.fixture(scope="session")
def small_design():
    return fr.Design("~ A*B", "~ x1 + x2", simulated_units(48), id="id", tiers=(0.2, 0.5))


@pytest.fixture
def study(small_design):
    """An assignment, and its data with a simulated outcome."""
    assignment = small_design.assign(seed=3)
    return assignment, assignment.to_frame().eval("y = noise + x1 + 0.6 * A - 0.3 * A * B")


@pytest.fixture
def drawn(monkeypatch):
    """The assignments that the latest test drew, by row of the data. Use with n_jobs=1."""
    seen, original = [], Drawing.apply

    def apply(self, reduce, *arguments):
        seen.clear()
        return original(self, lambda cells, pulse: seen.append(cells) or reduce(cells, pulse), *arguments)

    monkeypatch.setattr(Drawing, "apply", apply)
    return lambda design: np.vstack(seen)[:, design._plan.units.of_row]


@pytest.fixture
def draws_alone(monkeypatch):
    """Silence the limit law, to compare the draws' half of the default test with a naive refit."""
    monkeypatch.setattr(default_test, "FEWEST_DF_TO_SHUFFLE", 0)
    monkeypatch.setattr(LimitLaw, "p_values", lambda self, alternative: np.zeros(len(self.estimates.values)))
    monkeypatch.setattr(LimitLaw, "p_joint", lambda self, own: 0.0)
    monkeypatch.setattr(LimitLaw, "intervals", lambda self, *_: np.tile([np.inf, -np.inf], (len(self.df), 1)))
