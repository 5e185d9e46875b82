"""Figures draw where they are told to, and show the numbers of the tables."""

import numpy as np
import pytest
from helpers import design_of, with_outcome
from matplotlib import pyplot

import facrerand as fr


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def results(study):
    return fr.Analysis("y ~ A*B", study[1], study[0]).fit(draws=99, seed=1)


def marked(ax, axis=0):
    return np.concatenate([line.get_data()[axis] for line in ax.lines if line.get_marker() in set("os^")])


@pytest.mark.parametrize("name", fr.plot.__all__)
def test_each_figure_draws_on_the_axes_it_is_given(name):
    assignment = design_of("equal" if name == "cube" else "three levels").assign(seed=1)
    data = with_outcome(assignment).eval("y = y + 10").rename(columns={"y": "$\\oops$"})
    results = fr.Analysis("`$\\oops$` ~ A*B", data, assignment).fit(draws=99, seed=1, alternative="less")
    arguments = {
        "balance": [assignment],
        "distances": [assignment],
        "love": [assignment],
        "layout": [assignment],
        "variance_reduction": [assignment.design],
        "power": [assignment.design, 1, 0.5],
        "interaction": [results, "B", "A"],
    }
    ax = pyplot.subplots()[1]
    assert getattr(fr.plot, name)(*arguments.get(name, [results]), ax=ax) is ax
    ax.figure.canvas.draw()
    assert ax.has_data() and len(pyplot.get_fignums()) == 1


def test_figures_of_a_design_show_its_tables(study):
    assignment, design = study[0], study[0].design
    simulated = design.simulate(200, seed=1)
    ax = fr.plot.variance_reduction(design, simulated)
    assert sorted(marked(ax)) == pytest.approx(sorted(100 * simulated.to_numpy().ravel()))
    theory = [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "--" and len(line.get_xdata())]
    assert theory == pytest.approx(100 * design.criteria()["variance_reduction"].unique())
    assert np.array_equal(fr.plot.balance(assignment).images[0].get_array(), assignment.balance())
    assert marked(fr.plot.distances(assignment)).tolist() == assignment.distances()["distance"].tolist()
    sizes, power = fr.plot.power(design, 2, 0.5).lines[0].get_data()
    assert power[30] == pytest.approx(design.power(sizes[30], 2, 0.5).loc["A", "power"])


def test_figures_of_results_show_its_tables(results, study):
    assert sorted(marked(fr.plot.effects(results))) == sorted(results.effects)
    assert marked(fr.plot.half_normal(results), 1).tolist() == sorted(results.effects.abs())
    assert np.diff(marked(fr.plot.main_effects(results), 1))[::2] == pytest.approx(
        results.effects[["A", "B"]].to_numpy()
    )
    assert marked(fr.plot.interaction(results, "A", "B"), 1) == pytest.approx(
        study[1].groupby(["B", "A"])["y"].mean().to_numpy()
    )
    ax = fr.plot.null_distribution(results, "B")
    assert sum(bar.get_height() for bar in ax.patches) == 99
    assert ax.lines[0].get_xdata()[0] == results.tidy().loc["B", "statistic"]
