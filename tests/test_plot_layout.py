"""Whatever the names, labels neither overlap nor leave the canvas, and the data keep a fair share of it."""

import functools
import itertools

import numpy as np
import pytest
from helpers import simulated_units
from matplotlib import pyplot
from matplotlib.text import Text

import facrerand as fr

LONG = {
    "appointment_reminder_type": ("no reminder at all", "weekly SMS"),
    "financial_incentive_level": ("standard voucher", "conditional cash transfer"),
    "community_health_outreach": ("clinic visits only", "home visits by a nurse"),
}
STUDIES = {
    "letters": ("(A+B+C+D+E)^2", None, ["x1", "x2"], "y"),
    "long": (
        "*".join(LONG),
        LONG,
        ["household_income_baseline", "distance_to_nearest_clinic"],
        "clinic_visits_in_one_year",
    ),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@functools.cache
def arguments(study):
    effects, levels, covariates, outcome = STUDIES[study]
    units = simulated_units(64).rename(columns=dict(zip(["x1", "x2"], covariates)))
    design = fr.Design(f"~ {effects}", "~" + "+".join(covariates), units, levels=levels, tiers=(0.5, 0.8))
    assignment = design.assign(seed=1)
    data = assignment.to_frame()
    # Several effects of one size, whose names compete for one place on the half-normal plot.
    data[outcome] = 20 + data["noise"] + 2 * np.isin(assignment.cells % 8, [0, 7]) + assignment.cells % 2
    results = fr.Analysis(f"{outcome} ~ {effects}", data, assignment).fit(draws=99, seed=1, n_jobs=1)
    names = list(levels or "ABC")
    return dict.fromkeys(fr.plot.__all__, (results,)) | {
        **dict.fromkeys(["balance", "distances", "layout", "love"], (assignment,)),
        "variance_reduction": (design, design.simulate(50, seed=1, n_jobs=1)),
        "power": (design, 1, 0.5),
        "interaction": (results, *names[:2]),
        "cube": (results, names),
    }


def drawn_texts(figure, monkeypatch):
    """Each text that reaches the page, with its box. That of an annotation leaves out the thread."""
    boxes, original = {}, Text.draw

    def draw(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer)

    monkeypatch.setattr(Text, "draw", draw)
    figure.canvas.draw()
    return [(text.get_text(), box) for text, box in boxes.items()]


def assert_readable(figure, monkeypatch):
    texts, page = drawn_texts(figure, monkeypatch), figure.bbox
    assert len(texts) > 4
    assert [text for text, box in texts if not (page.contains(*box.min) and page.contains(*box.max))] == []
    pairs = itertools.combinations(texts, 2)
    assert [(one, other) for (one, box), (other, next_box) in pairs if box.padded(-0.5).overlaps(next_box)] == []
    assert sum(ax.bbox.width * ax.bbox.height for ax in figure.axes) > 0.2 * page.width * page.height
    assert all(ax.bbox.width > 2 * figure.dpi and ax.bbox.height > 0.9 * figure.dpi for ax in figure.axes)


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("name", fr.plot.__all__)
def test_every_figure_is_readable(name, study, monkeypatch):
    assert_readable(getattr(fr.plot, name)(*arguments(study)[name]).figure, monkeypatch)


@pytest.mark.parametrize(
    "name, layout", [("effects", None), ("half_normal", None), ("main_effects", "constrained"), ("power", "tight")]
)
def test_long_names_fit_a_users_figure_without_resizing_it(name, layout, monkeypatch):
    figure, ax = pyplot.subplots(figsize=(6.4, 4.8), layout=layout)
    getattr(fr.plot, name)(*arguments("long")[name], ax=ax)
    assert figure.get_size_inches().tolist() == [6.4, 4.8]
    assert_readable(figure, monkeypatch)


def test_panels_stay_in_the_place_of_the_axes_they_are_given():
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4))
    place = right.get_position().padded(1e-9)
    assert fr.plot.residuals(*arguments("letters")["residuals"], ax=right) is right
    assert len(figure.axes) == 3 and not left.has_data()
    assert all(place.containsx(edge) for ax in figure.axes[1:] for edge in ax.get_position().intervalx)
    with pytest.raises(fr.FacrerandError, match="can be divided"):
        fr.plot.residuals(*arguments("letters")["residuals"], ax=figure.add_axes((0, 0, 1, 1)))
