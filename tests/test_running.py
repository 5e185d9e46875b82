"""Backends, progress, interruption, and what an import costs."""

import io
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import joblib
import numpy as np
import pytest
import threadpoolctl
from helpers import ROOT, design_of, run_python, simulated_units, with_outcome

import facrerand as fr
from facrerand.sampling import chunks, compiled
from facrerand.sampling.draws import _automatic, draw_assignment


def answers(sampler):
    """Under "auto" the study is large enough for bundles."""
    large = sampler == "auto" and fr.Design("~ A*B", "~ x2", simulated_units(10_001), tiers=(0.2, 0.5))
    assignment = (large or design_of("blocks")).assign(seed=1)
    results = fr.Analysis("y ~ A*B + x1", with_outcome(assignment), assignment).fit(draws=999, seed=1, sampler=sampler)
    tables = results.tidy(), results.null_distribution, results.contrast("A", by="B")
    return [table.to_numpy().tolist() for table in tables]


def test_a_dask_cluster_gives_identical_results():
    distributed = pytest.importorskip("dask.distributed")
    expected = [answers("fast"), answers("walk"), answers("auto")]
    cluster = distributed.LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert [answers("fast"), answers("walk"), answers("auto")] == expected
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4


@pytest.mark.parametrize("backend", ["sequential", "loky"])
def test_other_backends_give_identical_results(backend):
    expected = [answers("fast"), answers("auto")]
    with joblib.parallel_config(backend=backend):
        assert [answers("fast"), answers("auto")] == expected


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def test_chunks_run_with_one_blas_thread_and_leave_the_setting_alone():
    before = blas_threads()
    assert all(seen <= {1} for seen in chunks.run(lambda chunk, pulse: blas_threads(), [1] * 4, 2, "Testing"))
    assert blas_threads() == before


def test_past_the_draws_that_are_kept_memory_does_not_grow_with_draws_times_units(monkeypatch):
    monkeypatch.setattr("facrerand.inference.drawing._MOST_BYTES_KEPT", 0)
    assignment = fr.Design("~ A", None, simulated_units(20_000)).assign(seed=1)
    analysis, peaks = fr.Analysis("noise ~ A", assignment.to_frame(), assignment), []
    for draws in (39, 39, 999):
        tracemalloc.start()
        analysis.fit(draws=draws, seed=1, n_jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.1 * 999 * 20_000


@pytest.mark.parametrize("interactive", [True, False])
def test_the_bar_appears_only_for_a_person_and_only_after_a_wait(interactive, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: interactive
    monkeypatch.setattr(sys, "stderr", screen)
    with chunks.progress(10, "Drawing") as pulse:
        pulse(1)
        assert not screen.getvalue()
        time.sleep(2.1 * interactive)
        pulse(5)
    assert ("50%" in screen.getvalue() and "left" in screen.getvalue()) if interactive else not screen.getvalue()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_workers_too():
    code = """
import signal, time
import facrerand as fr
signal.signal(signal.SIGINT, signal.default_int_handler)
design = fr.Design("~ A*B*C", "~ students + poverty + female", fr.datasets.schools(), tiers=1e-7)
design.sample(1, seed=1, sampler="walk")
try:
    print("started", flush=True)
    design.sample(100, seed=1, sampler="fast")
except KeyboardInterrupt:
    time.sleep(5)
    used = time.process_time()
    time.sleep(0.5)
    print("idle" if time.process_time() - used < 0.05 else "busy")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "started\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("idle\n", "")
        finally:
            process.kill()


def test_kernels_compile_with_nowhere_to_cache(monkeypatch):
    from numba.core import caching

    from facrerand.sampling.kernels.machine import kernel

    def unwritable(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", unwritable)
    compiled = kernel(lambda values: values.sum())
    assert compiled(np.arange(4)) == 6 and compiled.stats.cache_path is None


def test_importing_and_assigning_load_neither_numba_nor_matplotlib():
    code = """
import sys
import facrerand as fr
fr.Design("~ A*B", "~ students", fr.datasets.schools().head(41)).assign(seed=1).summary()
print(sorted({"numba", "matplotlib"} & set(sys.modules)))
"""
    assert run_python(code, env=os.environ).strip() == "[]"


SCRAMBLE = """
import numpy as np
from facrerand.sampling.kernels.probe import probe
print(probe(np.uint64(5)), sum(probe.stats.cache_hits.values()))
"""


def test_the_cache_follows_a_change_in_a_shared_helper(tmp_path):
    shutil.copytree(ROOT / "facrerand", tmp_path / "facrerand", ignore=shutil.ignore_patterns("__pycache__"))
    kernels = tmp_path / "facrerand" / "sampling" / "kernels"
    (kernels / "probe.py").write_text(
        "from .machine import kernel, scramble\n@kernel\ndef probe(word):\n    return scramble(word)\n"
    )
    (tmp_path / "facrerand" / "__init__.py").write_text("")  # Importing the rest would only take time.
    first, again = (run_python(SCRAMBLE, cwd=tmp_path).split() for _ in range(2))
    helper = kernels / "machine.py"
    helper.write_text(helper.read_text().replace("word ^ (word >> U64(31))", "U64(7)"))
    assert first[1] == "0" and again == [first[0], "1"] and run_python(SCRAMBLE, cwd=tmp_path).split() == ["7", "0"]


def total(values):
    return values.sum()


@pytest.mark.parametrize(
    "pattern, damage",
    [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:100]),
        ("*.nbc", lambda content: content[:2000] + bytes(50) + content[2050:]),
    ],
)
def test_a_damaged_cache_is_compiled_afresh_and_mended(pattern, damage, tmp_path, monkeypatch):
    from facrerand.sampling.kernels.machine import kernel

    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    kernel(total)(np.arange(4))
    [path] = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        function = kernel(total)
        assert function(np.arange(4)) == 6 and sum(function.stats.cache_hits.values()) == hits


def test_kernels_compile_on_a_full_disk(tmp_path, monkeypatch):
    from facrerand.sampling.kernels.machine import kernel

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert kernel(total)(np.arange(4)) == 6 and not list(tmp_path.rglob("*.nbc"))


WITHOUT_NUMBA = """
import sys, warnings
if sys.argv[1] == "absent":
    sys.modules["numba"] = None
import facrerand as fr
design = fr.Design("~ A*B", "~ students", fr.datasets.schools().head(41), tiers=0.5)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert (design.sample(5, 1) == design.sample(5, 1, sampler="reference")).all()
    assignment = design.assign(1)
    fr.Analysis("poverty ~ A*B", assignment.to_frame(), assignment).fit(draws=19, seed=1)
print([str(each.message)[:18] for each in caught if "numba" in str(each.message)])
"""


@pytest.mark.parametrize("how, environment", [("absent", {}), ("disabled", {"NUMBA_DISABLE_JIT": "1"})])
def test_without_numba_auto_draws_with_numpy_and_warns_once(how, environment):
    assert run_python(WITHOUT_NUMBA, how, env=os.environ | environment).strip() == "['Drawing with NumPy']"


def test_without_numba_what_needs_it_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(compiled, "obstacle", lambda: "numba cannot be loaded")
    design = fr.Design("~ A*B", "~ x1 + x2 + x3", simulated_units(999), tiers=1e-9)
    with pytest.raises(fr.FacrerandError, match="too strict to draw from without numba"):
        design.assign(1)
    with pytest.raises(fr.FacrerandError, match="'walk' needs numba"):
        design.assign(1, sampler="walk")


def test_an_advisory_check_never_fails_an_assignment(monkeypatch):
    def broken(*_):
        raise RuntimeError("the kernel does not compile")

    design = fr.Design("~ A*B", "~ x1 + x2 + x3", simulated_units(999), tiers=5e-5)
    assert _automatic(design._plan.problem, 1999) == "walk"
    monkeypatch.setattr("facrerand.sampling.walk.Swapper", broken)
    distances = design.assign(1).distances()
    assert (distances["distance"] <= distances["threshold"]).all()


def test_a_walk_does_not_depend_on_the_last_bits_of_the_covariates():
    """Another processor rounds the whitened covariates differently. Discrete covariates make many ties."""
    random = np.random.RandomState(1)
    units = simulated_units(200).assign(sex=random.randint(2, size=200), rating=random.randint(1, 6, 200))
    problem = fr.Design("~ (A+B+C)^2", "~ sex + region + rating", units, tiers=(1e-4, 1e-4))._plan.problem
    covariates = problem.balance.covariates
    nudged = covariates * (1 + 4e-16 * random.normal(size=covariates.shape))
    other = replace(problem, balance=replace(problem.balance, covariates=nudged))
    for seed in range(3):
        assert np.array_equal(*(draw_assignment(each, seed, "walk")[0] for each in (problem, other)))
