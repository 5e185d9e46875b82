"""The faster refits against the plain one, which test_inference.py holds to a naive refit of every draw."""

import math
import os

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import NYC, PAPER_EFFECTS, ROOT, run_python, text_of
from hypothesis import given
from hypothesis import strategies as st
from oracles import NaiveTest

import facrerand as fr
from facrerand.inference import refit_by_cell, refitting
from facrerand.inference.refit import Refit
from facrerand.inference.refit_by_cell import RefitByCell
from facrerand.inference.refit_by_table import RefitByTable
from facrerand.sampling import compiled

pytestmark = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")


def simulated(n, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["A"], data["B"] = random.permutation(np.arange(n) % 2), (random.permutation(n) < 0.35 * n).astype(int)
    data["G"], data["sex"] = random.choice(list("pqr"), n), random.choice(["f", "m"], n)
    data["site"], data["pair"] = random.choice(list("stuvw"), n, p=[0.4, 0.3, 0.2, 0.07, 0.03]), np.arange(n) // 2
    data["y"] = data.x1 + data.A * (1 + data.x2) + (1 + 2 * data.B) * random.standard_t(4, n)
    data["z"], data["event"] = 1e6 + data.x3 + random.exponential(size=n), random.random(n) < 0.1
    return data.assign(gappy=data.y.mask(random.random(n) < 0.2))


def assert_same_draws(fast, plain, tolerance=1e-9):
    assert np.array_equal(fast.usable, plain.usable)
    fast, plain = fast.fitted(), plain.fitted()
    for name in ("statistics", "joint", "largest"):
        np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), rtol=tolerance, atol=tolerance)
    assert (np.abs(fast.shape - plain.shape) <= tolerance * np.abs(plain.shape).max(axis=0, initial=0) + 1e-15).all()


class Twins:
    """Makes every fit use `way`, and checks each chunk against the plain refit."""

    def __init__(self, way, monkeypatch, tolerance=1e-9):
        self.teams, self.draws, self.handed_back, self.unusable = [], 0, 0, 0
        completed = Refit.completed

        def counting(refit, estimates, variances, trusted, *rest):
            self.handed_back += (~trusted).sum()
            return completed(refit, estimates, variances, trusted, *rest)

        def checked(refits, *_):
            self.teams.append(len(refits))
            fast = way(refits)

            def both(cells, pulse):
                found = fast(cells, pulse)
                for draws, refit in zip(found, refits, strict=True):
                    assert_same_draws(draws, refit(cells, pulse), tolerance)
                    self.draws, self.unusable = self.draws + len(cells), self.unusable + (~draws.usable).sum()
                return found

            return both

        monkeypatch.setattr(Refit, "completed", counting)
        monkeypatch.setattr(refitting, "_refit_for", checked)


OF_FACTORS = ["A", "A*B", "A + B", "A*G", "A + G", "A/G", "A*B*G"]
WITH_COVARIATES = ["A*B + x1 + x2 + site", "A*B*(x1 + x2)", "A*G*x1 + x2 + x3", "A + B + A:x1", "A*B*sex + x1", "sex/A"]
WITH_COVARIATES += ["A*B*G*x1", "A*B*G + x1 + x2"]
MODELS = [
    *((RefitByTable, terms, None) for terms in OF_FACTORS),
    *((RefitByCell, terms, None) for terms in OF_FACTORS + WITH_COVARIATES),
    *((RefitByCell, terms, "site") for terms in ["A", "A*G", "A*B + x1", "A*G*x1 + x2", "A*sex + x1"]),
    (RefitByCell, "A + B + x1", "pair"),
]


@pytest.mark.parametrize("null, se", [("effect", "HC2"), ("sharp", "HC2"), ("effect", "classical")])
@pytest.mark.parametrize("way, terms, blocks", MODELS)
def test_each_way_equals_the_plain_refit(way, terms, blocks, null, se, monkeypatch):
    twins, factors = Twins(way, monkeypatch), [name for name in "ABG" if name in terms]
    analysis = fr.Analysis(f"y + gappy + z + event ~ {terms}", simulated(403), factors=factors, blocks=blocks)
    analysis.fit(draws=19, seed=1, null=null, se=se, n_jobs=1)
    assert twins.teams == [3, 1] and twins.draws == 4 * 19 and not twins.handed_back


@pytest.mark.parametrize("way, terms", [(RefitByTable, "A*G"), (RefitByCell, "A*G*sex + A*x1")])
def test_contrasts_moderators_and_the_anova_do_too(way, terms, monkeypatch):
    twins = Twins(way, monkeypatch)
    results = fr.Analysis(f"y ~ {terms}", simulated(500), factors=["A", "G"]).fit(draws=19, seed=1, n_jobs=1)
    results.contrast("G", by="A", kind="pairwise"), results.contrast("A:G"), results.anova()
    if way is RefitByCell:
        results.contrast("A", by="sex"), results.moderators()
    assert twins.draws >= 19 * (5 if way is RefitByCell else 3) and not twins.handed_back


def test_clusters_without_covariates_and_split_plots(monkeypatch):
    twins, data = Twins(RefitByCell, monkeypatch), simulated(600)
    data["cluster"] = np.random.default_rng(1).integers(80, size=600)
    clustered = data.assign(A=data.cluster % 2, B=data.cluster // 2 % 2, site=data.cluster // 16)
    for blocks in (None, "site"):
        fr.Analysis("y ~ A*B", clustered, clusters="cluster", blocks=blocks).fit(draws=19, seed=1, n_jobs=1)
    plots = data.assign(plot=data.index // 6, A=data.index // 6 % 2, B=data.index % 2)
    fr.Analysis("y + z ~ A*B + x1", plots, whole_plots="plot").fit(draws=19, seed=1, n_jobs=1)
    assert twins.teams == [1, 1, 2, 2] and twins.draws == 6 * 19 and not twins.handed_back


@pytest.mark.parametrize("way, terms", [(RefitByTable, "A*B"), (RefitByCell, "A*B"), (RefitByCell, "A*B + x1")])
def test_emptied_cells_and_lone_units_go_back_to_the_plain_refit(way, terms, monkeypatch):
    twins, data = Twins(way, monkeypatch), simulated(60)
    data["y"] = data.y.where(data.groupby(["A", "B"]).cumcount() < 3)
    results = fr.Analysis(f"y ~ {terms}", data).fit(draws=199, seed=1, n_jobs=1)
    assert f"In {twins.unusable} of 199 draws" in text_of(results)
    assert ("merge rare categories" in text_of(results)) == (twins.unusable >= 20)
    assert 0 < twins.unusable < twins.handed_back < twins.draws == 199


@pytest.mark.parametrize("null", ["effect", "sharp"])
@pytest.mark.parametrize("way", [RefitByTable, RefitByCell])
@pytest.mark.parametrize("noise", [0, 1e-7, 1e-3])
def test_an_effect_that_dwarfs_the_noise_loses_no_digits(way, null, noise, monkeypatch):
    twins, data = Twins(way, monkeypatch, tolerance=1e-7), simulated(200)
    fr.Analysis("y ~ A*B", data.assign(y=3 * data.A + noise * data.x1)).fit(draws=19, seed=1, null=null, n_jobs=1)
    assert twins.draws == 19


def test_nearly_collinear_covariates_lose_no_digits(monkeypatch):
    twins, data = Twins(RefitByCell, monkeypatch, tolerance=1e-8), simulated(300)
    data["year"] = 2000 + 5 * data.x2
    data["near"] = data.x1 + 1e-5 * data.x3
    fr.Analysis("y ~ A*x1 + B + near + year + I(year^2)", data).fit(draws=19, seed=1, n_jobs=1)
    assert twins.draws == 19 and not twins.handed_back


def test_lins_model_on_real_schools(nyc, nyc_design, monkeypatch):
    """The ethnic shares add up to nearly 100, so these columns are far from orthogonal."""
    twins, assignment = Twins(RefitByCell, monkeypatch, tolerance=1e-8), nyc_design.assign(seed=1)
    formula = f"district ~ ({PAPER_EFFECTS.strip('~ ')}) * ({' + '.join(NYC)})"
    fr.Analysis(formula, nyc, assignment).fit(draws=19, seed=1, n_jobs=1)
    assert twins.draws == 19 and not twins.handed_back


@given(
    n=st.integers(30, 700),
    terms=st.sampled_from(OF_FACTORS + WITH_COVARIATES),
    blocks=st.sampled_from([None, "site"]),
    null=st.sampled_from(["effect", "sharp"]),
    span=st.integers(1, 300),
    tile=st.integers(1, 70),
)
def test_spans_and_tiles_of_any_length(n, terms, blocks, null, span, tile):
    with pytest.MonkeyPatch.context() as monkeypatch:
        twins, factors = Twins(RefitByCell, monkeypatch, tolerance=1e-7), [name for name in "ABG" if name in terms]
        monkeypatch.setattr(refit_by_cell, "_SPAN", span)
        monkeypatch.setattr(refit_by_cell, "_TILE", tile)
        analysis = fr.Analysis(f"y ~ {terms}", simulated(n + 60, seed=n), factors=factors, blocks=blocks)
        analysis.fit(draws=9, seed=1, null=null, n_jobs=1)
        assert twins.draws == 9


@pytest.mark.parametrize("terms, way", [("A*B", RefitByTable), ("A*B*(x1 + x2)", RefitByCell)])
def test_a_large_study_takes_a_fast_way_and_equals_statsmodels(terms, way, monkeypatch, drawn):
    chosen, choose = [], refitting._refit_for
    monkeypatch.setattr(refitting, "_refit_for", lambda *given: chosen.append(choose(*given)) or chosen[-1])
    design = fr.Design("A*B", None, simulated(9000)[["x1", "x2", "x3", "y"]], sizes=[4000, 2000, 2000, 1000])
    assignment = design.assign(seed=1)
    results = fr.Analysis(f"y ~ {terms}", assignment.to_frame(), assignment).fit(draws=999, seed=2, n_jobs=1)
    naive, effects = NaiveTest(terms, assignment.to_frame(), design.cells), results.effects.index
    assert isinstance(chosen[0], way)
    for row in (0, 998):
        expected = [naive.statistic(drawn(design)[row], effect, effects, "effect") for effect in effects]
        assert results.null_distribution.iloc[row].tolist() == pytest.approx(expected, abs=1e-8)


def test_without_numba_a_large_study_gives_the_same_table_in_silence(monkeypatch, recwarn):
    analysis = fr.Analysis("y ~ A*B*x1", simulated(3000))
    monkeypatch.setattr(compiled, "_WORTH_LOADING", 0)
    with_numba = analysis.fit(draws=199, seed=1).tidy()
    monkeypatch.setattr(compiled, "obstacle", lambda: "numba cannot be loaded")
    pd.testing.assert_frame_equal(analysis.fit(draws=199, seed=1).tidy(), with_numba, rtol=1e-9)
    assert not recwarn.list


def test_results_do_not_depend_on_the_workers(monkeypatch):
    analysis = fr.Analysis("y + z ~ A*G + x1", simulated(3000), factors=["A", "G"], blocks="site")
    monkeypatch.setattr(compiled, "_WORTH_LOADING", -math.inf)
    expected = analysis.fit(draws=499, seed=1, n_jobs=1).tidy()
    assert analysis.fit(draws=499, seed=1, n_jobs=3).tidy().equals(expected)
    # Other processes get large arrays as read-only maps of a file.
    with joblib.parallel_config(backend="loky", max_nbytes=100_000):
        assert analysis.fit(draws=499, seed=1, n_jobs=2).tidy().equals(expected)


NARROW = """
import pytest
from test_refits import RefitByCell, Twins, fr, simulated
from facrerand.sampling.kernels.floats import WIDTH
twins = Twins(RefitByCell, pytest.MonkeyPatch())
for blocks in (None, "site"):
    analysis = fr.Analysis("y + z ~ A*G*x1 + x2 + x3", simulated(403), factors=["A", "G"], blocks=blocks)
    analysis.fit(draws=19, seed=1, n_jobs=1)
print(WIDTH, twins.draws, twins.handed_back)
"""


def test_a_processor_with_narrow_registers_equals_the_plain_refit(tmp_path):
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert run_python(NARROW, env=environment, cwd=ROOT / "tests").split() == ["8", str(4 * 19), "0"]


TEXTBOOK = """
import sys, warnings
import joblib
import numpy as np, facrerand as fr
warnings.simplefilter("ignore")
random = np.random.default_rng(0)
for effects, runs, options in [
    ("A*B*C*D", 16, {}), ("A*B*C*D*E", 96, {}), ("A*B", 24, {"blocks": 6}), ("A*B*C", 240, {}),
    ("A*B", 50, {"levels": {"A": (1, 2, 3), "B": (1, 2, 3, 4)}}),
]:
    assignment = fr.Design(effects, None, runs, **options).assign(seed=1)
    data = assignment.to_frame().assign(y=random.normal(size=runs), x=random.normal(size=runs))
    fr.Analysis(f"y ~ {effects}{' + x' * (runs > 16)}", data, assignment).fit(seed=1).anova()
print("numba" in sys.modules)
"""


def test_a_textbook_analysis_never_loads_the_compiler():
    assert run_python(TEXTBOOK, env=os.environ).strip() == "False"
