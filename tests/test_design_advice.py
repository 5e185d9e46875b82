"""What messages about designs offer to paste is pasted, and gives what was asked for."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_units, warnings_of, with_outcome
from matplotlib import pyplot

import facrerand as fr
from facrerand import limits
from facrerand.sampling import compiled, draws
from facrerand.treatments import separation

SEVEN = "~ A+B+C+D+E+F+G"
SPLIT = {"whole_plot_factors": "A"}
TEXT_LEVELS = {"levels": {"A": ("a", "b")}}
THREE_LEVELS = {"effects": "~ A*B", "levels": {"A": (1, 2, 3)}}
ARGUMENT = r"\w+=(?:\d+|None|'\w+'|\[.*?\])"
DAYS = simulated_units(16).assign(day=np.arange(16) // 4)


def design(**options):
    return fr.Design(**{"effects": "~ A*B*C", **options})


def refusal(call, *arguments, **options):
    with pytest.raises(fr.FacrerandError) as error:
        call(*arguments, **options)
    return str(error.value)


def offers(message):
    """Each run of arguments after the first sentence, which only tells the cause."""
    found = re.findall(rf"{ARGUMENT}(?:, {ARGUMENT})*", message.partition(". ")[2])
    return [eval(f"dict({text})") for text in found]


def sheet(options):
    made, warned = warnings_of(lambda: design(**options))
    assert not warned
    return made.assign(seed=1).to_frame()


def shape(frame):
    """Runs, blocks and centre points, of a sheet whose corners are run equally often and whose main effects stand."""
    factors = [name for name in frame if name.isupper()]
    corners = frame[frame["B"] != 0]
    assert corners.groupby(factors).size().nunique() == 1
    groups = corners.filter(["day" if "day" in frame else "block"]).sum(axis=1)
    assert all((corners.groupby(groups)[name].nunique() > 1).any() for name in factors)
    return len(frame), groups.nunique(), len(frame) - len(corners)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"data": 16, "center_points": 4}, [(20, 1, 4)]),
        ({"data": 6, "center_points": 4, "blocks": 2}, [(20, 2, 4)]),
        ({"data": 19, "center_points": 3, "blocks": 2}, [(20, 2, 4)]),
        ({"data": 28, "center_points": 4, "blocks": 3}, [(30, 3, 6)]),
        ({"data": 11, "center_points": 3, **TEXT_LEVELS}, [(12, 1, 4)]),
        ({"center_points": 3, "confound": "A:B:C"}, [(12, 2, 4)]),
        ({"data": 20, "confound": "A:B:C"}, [(24, 6, 0)]),
        ({"data": 20, "confound": ["A:B:C", "A:B"]}, [(16, 4, 0)]),
        ({"data": 12, "confound": "auto", "blocks": 4}, [(16, 4, 0)]),
        ({"data": 20, **SPLIT, "blocks": 2}, [(32, 2, 0)]),
        ({"data": 12, **SPLIT, "whole_plots": 6}, [(24, 1, 0)]),
        ({"blocks": 2}, [(16, 2, 0), (8, 2, 0)]),
        ({"blocks": 2, "center_points": 2}, [(18, 2, 2), (10, 2, 2)]),
        ({"blocks": 2, "center_points": 3}, [(20, 2, 4)]),
        ({"blocks": 2, "center_points": 4, **TEXT_LEVELS}, [(20, 2, 4)]),
        ({"blocks": 3}, [(24, 3, 0)]),
        ({"blocks": 8}, [(64, 8, 0)]),
        ({"blocks": 2, **SPLIT}, [(16, 2, 0)]),
        ({"blocks": 2, **THREE_LEVELS}, [(12, 2, 0)]),
        ({"blocks": 2, "effects": SEVEN, "runs": 8}, [(16, 2, 0)]),
        ({"blocks": 2, "effects": SEVEN, "runs": 12}, [(24, 2, 0)]),
        ({"data": 12, "blocks": 2, "center_points": 4}, [(12, 2, 4)]),
        ({"data": 12, "blocks": 2, "center_points": 4, **TEXT_LEVELS}, []),
        ({"confound": "A"}, [(8, 2, 0)]),
        ({"confound": "A:B:C; B:C", "data": 16}, [(16, 8, 0)]),
        ({"confound": ["A", "A"]}, [(16, 4, 0)]),
        ({"confound": "A", "data": DAYS, "blocks": "day"}, [(16, 4, 0)]),
        ({"confound": "A:B:C:D", "effects": "~ A+B+C+D", "runs": 8}, [(8, 2, 0)]),
        ({"confound": "A:B", "effects": SEVEN, "runs": 8}, []),
        ({"runs": 32}, [(8, 1, 0)]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_each_offer_gives_whole_replicates_in_the_blocks_asked_for(options, expected):
    assert [shape(sheet(options | offer)) for offer in offers(refusal(design, **options))] == expected


def test_blocks_are_blamed_only_where_other_blocks_would_do():
    assert "blocks=" not in refusal(design, confound="A:B:C", center_points=3)
    assert "blocks=" not in refusal(design, data=12, blocks=4, confound="auto")
    assert "or change blocks=" in refusal(design, data=16, blocks=3, confound="auto")


def test_multiples_that_are_named_do():
    def named(pattern, **options):
        return [int(number) for number in re.search(pattern, refusal(design, **options)).groups()]

    [step] = named(r"data= a multiple of (\d+)", data=25, blocks=3)
    assert shape(sheet({"data": 25 // step * step, "blocks": 3})) == (24, 3, 0)
    days = {"data": simulated_units(20).assign(day=np.arange(20) // 5), "blocks": "day", "effects": "~ A*B"}
    [centres] = named(r"a multiple of (\d+)", **days, center_points=3)
    assert shape(sheet(days | {"center_points": centres})) == (20, 4, 4)
    blocks, size = named(r"of (\d+) blocks, each with a multiple of (\d+)", data=24, blocks=3, confound="A:B:C")
    assert shape(sheet({"data": blocks * size, "blocks": blocks, "confound": "A:B:C"})) == (8, 2, 0)
    [total] = named(r"as (\d+) units in all", data=40, whole_plots=4, **SPLIT)
    assert sheet({"data": total, "whole_plots": 4, **SPLIT}).groupby("whole_plot").size().tolist() == [12] * 4
    [plots] = named(r"Give it a multiple of (\d+)", data=24, whole_plots=3, **SPLIT)
    assert sheet({"data": 24, "whole_plots": plots, **SPLIT}).groupby("whole_plot")["A"].mean().sum() == 0


def test_a_list_of_effects_can_be_kept_or_joined():
    words = ["A:B", "A:C"]
    listed, [warning] = warnings_of(lambda: design(confound=words))
    assert sheet({"confound": words} | offers(warning)[0]).equals(listed.assign(seed=1).to_frame())
    joined = sheet({"confound": re.search("join them with '(.)'", warning)[1].join(words)})
    assert shape(joined) == (8, 4, 0) and (joined.eval("A*B + 2*A*C").groupby(joined["block"]).nunique() == 1).all()


@pytest.mark.parametrize("options", [{"data": 12, "blocks": 2, "confound": "A:B"}, {"data": 24, "blocks": 8}])
def test_three_levels_are_sent_to_whole_blocks(options):
    message = refusal(design, **THREE_LEVELS | {"confound": "auto"} | options)
    assert "hold every combination, and leave out confound=" in message
    assert shape(sheet(THREE_LEVELS | {"data": 12, "blocks": 2})) == (12, 2, 0)


@pytest.mark.parametrize(
    ("options", "cells", "effects"),
    [
        ({"effects": "~ (A+B+C+D+E)^2", "runs": 8}, 16, 15),
        ({"effects": "~ (A+B+C+D+E)^2", "runs": 12}, 16, 15),
        ({"effects": "~ A*B + C*D + E", "runs": 8, "data": 32, "blocks": 2}, 16, 7),
        ({"effects": "~ A*B*C", "runs": 4, "center_points": 2}, 8, 7),
        ({"effects": SEVEN + " + H", "runs": 8}, 16, 8),
        ({"effects": SEVEN, "runs": 16, "resolution": 5}, 64, 7),
        ({"effects": SEVEN + " + H + I", "runs": 256}, 512, 9),
    ],
)
def test_the_runs_offered_keep_every_effect_apart(options, cells, effects):
    [offer] = offers(refusal(design, **options))
    made = design(**options | offer)
    assert (made.cells != 0).all(axis=1).sum() == cells and (made.resolution or 9) >= options.get("resolution", 3)
    assert len(warnings_of(lambda: made.power(1, 1))[0]) == effects


def test_accepting_a_size_keeps_the_fraction(monkeypatch):
    monkeypatch.setattr(separation, "_STEPS_TO_BUILD", 2)
    options = {"effects": "~ A*B + C*D + E", "resolution": 3}
    first, [warning] = warnings_of(lambda: design(**options))
    assert sheet(options | offers(warning)[0]).equals(first.assign(seed=1).to_frame())


def test_generators_are_offered_only_where_a_fraction_would_do():
    assert "generators=" in refusal(design, data=4) and len(design(data=4, generators="C = A:B").cells) == 4
    wide = {"effects": "~ A*B*C", "levels": dict.fromkeys("ABC", range(20))}
    nine = {"effects": SEVEN + " + H + I", "runs": 256}
    assert "generators= for a larger one, with no runs=" in refusal(design, **nine)
    for options in (THREE_LEVELS | {"data": 4}, {"effects": SEVEN, "runs": 16, "data": 8}, wide):
        assert "generators=" not in refusal(design, **options)
    assert "generators=" not in refusal(design, **nine, resolution=10)


def test_a_tied_split_plot_is_untied_by_generators_on_one_side():
    options = {"effects": "~ A+B+C+D", **SPLIT}
    assert re.search("on both sides.*leave out runs=", refusal(design, **options, runs=8))
    plots = sheet(options | {"generators": "D = B:C"}).groupby("whole_plot")
    assert plots[["A", "B", "D"]].nunique().to_numpy().tolist() == [[1, 2, 2]] * 2


def test_examples_of_spelling_are_read():
    five = {"effects": "~ A+B+C+D+E"}
    for given in (3, "ABCD"):
        example = re.search("'(E = .*?)'", refusal(design, **five, generators=given))[1]
        assert design(**five, generators=example).resolution == 5
    examples = re.findall("'(A:.*?)'", refusal(design, **five, confound=";"))
    assert [shape(sheet(five | {"confound": example}))[1] for example in examples] == [2, 4]
    message = refusal(design, effects="~ heat", levels={"heat": ("a", "b")}, center_points=1)
    levels = eval(re.search(r"\{.*\}", message)[0])
    assert sorted(design(effects="~ heat", levels=levels, center_points=1).cells["heat"]) == [150, 175, 200]
    options = {"effects": "~ A*B", "data": 50, **TEXT_LEVELS}
    key = eval(re.search(r"such as (\(.*\))", refusal(design, **options, sizes={"a": 50}))[1])
    sizes = dict.fromkeys([("a", 1), ("b", -1), ("b", 1)], 10) | {key: 20}
    assert sheet(options | {"sizes": sizes}).value_counts(["A", "B"])[key] == 20


@pytest.mark.parametrize("tiers", [0.01, [fr.Tier("A", 0.01)], [fr.Tier("A", 0.01, balance="~ x1")], None])
@pytest.mark.parametrize("constant", [False, True])
def test_the_way_to_no_balancing(tiers, constant):
    units = simulated_units(40).sort_values("x1")
    sorted_halves = units.assign(A=np.repeat([-1, 1], 20))
    options = {"effects": "~ A", "balance": "~ x1", "data": units.assign(x1=1.0) if constant else units, "tiers": tiers}
    message = refusal(lambda: warnings_of(lambda: design(**options).adopt(sorted_halves)))
    del options[re.search(r"leave out (\w+)=", message)[1]]
    adopted = design(**options | offers(message)[0]).adopt(sorted_halves)
    assert adopted.design.criteria().empty and adopted.to_frame()["A"].equals(sorted_halves["A"])


def test_automatic_thresholds_keep_a_rate_too_strict_for_the_pilot():
    options = {"effects": "~ A", "balance": "~ x1 + x2", "data": simulated_units(400), "tiers": 1e-5}
    [offer] = offers(refusal(design, **options, thresholds="empirical"))
    assert design(**options | offer).criteria()["threshold"][0] == pytest.approx(2e-5, rel=1e-3)


@pytest.mark.parametrize("options", [{"data": 24, "blocks": 3}, {"center_points": 3}, {"data": 16, **SPLIT}])
def test_runs_are_numbered_only_where_the_numbers_are_right(options):
    made = design(**options)
    assignment = made.assign(seed=1)
    data = assignment.to_frame().drop(columns="run")
    mended = eval(re.search(r"data\.assign\(.*\)", refusal(made.adopt, data))[0], {"data": data})
    assert np.array_equal(made.adopt(mended).cells, assignment.cells)
    assert "assign(" not in refusal(made.adopt, data[1:])
    later = design(data=pd.DataFrame({"run": range(101, 101 + len(data))}), id="run")
    assert "assign(" not in refusal(later.adopt, data)


def test_power_with_no_error_says_what_to_add():
    def warned(**options):
        noise = {"whole_plot_sd": 1} if "whole_plots" in options else {}
        return "".join(warnings_of(lambda: design(**options).power(1, 1, **noise))[1])

    assert "Add runs, or leave interactions out" in warned() and not warned(data=16) + warned(effects="~ A+B+C")
    assert warned(effects=SEVEN, runs=8).endswith("Add runs.")
    assert warned(data=32, whole_plots=2, **SPLIT).endswith("Add whole plots.")
    assert not warned(data=32, whole_plots=4, **SPLIT)


def test_too_many_arms_are_sent_to_balance_only_if_it_has_the_covariates():
    balanced, plain = (fr.Design(SEVEN, each, simulated_units(256), tiers=0.9).assign(1) for each in ("~ x1", None))
    method = re.search(r"Use (\w+)\(\)", refusal(balanced.table))[1]
    assert getattr(balanced, method)().shape == (1, 7)
    assert "balance()" not in refusal(plain.table, "~ x1") + refusal(balanced.table, "~ x2")


@pytest.mark.parametrize("options", [{"data": 16, **SPLIT}, {"confound": "A:B:C"}, {"data": 16}])
def test_the_samplers_offered_draw(options, monkeypatch):
    monkeypatch.setattr(compiled, "obstacle", lambda: "it is not installed")
    made = design(**options)
    message = refusal(made.assign, 1, sampler="walk")
    for sampler in re.search(r"Use sampler='(\w+)' or '(\w+)'", message).groups():
        assert np.array_equal(made.assign(1, sampler=sampler).cells, made.assign(1).cells)


def test_a_walk_is_not_offered_without_numba(monkeypatch):
    made = design(balance="~ x1", data=simulated_units(40), tiers=0.5)
    monkeypatch.setattr(draws, "_HOPELESS_NANOSECONDS", 0)
    monkeypatch.setattr(compiled, "obstacle", lambda: None)
    assert "'walk'" in refusal(made.assign, 1, sampler="reference")
    monkeypatch.setattr(compiled, "obstacle", lambda: "it is not installed")
    assert "'walk'" not in refusal(made.assign, 1, sampler="reference")


@pytest.mark.parametrize("options", [{}, {"whole_plots": "plot", **SPLIT}])
def test_a_slow_test_can_be_waited_for_or_done_without_draws(options, monkeypatch):
    units = simulated_units(160).assign(plot=np.arange(160) // 2)
    assignment = design(effects="~ A*B", balance="~ x1", data=units, tiers=0.5, **options).assign(seed=1)
    analysis = fr.Analysis("y ~ A*B", with_outcome(assignment), assignment)
    usual = {"draws": 199, "seed": 1, "n_jobs": 1}
    monkeypatch.setattr(compiled, "obstacle", lambda: "it is not installed")
    monkeypatch.setattr(draws, "_BEARABLE_WITHOUT_NUMBA", 0)
    waited, undrawn = (analysis.fit(**usual | offer).tidy() for offer in offers(refusal(analysis.fit, **usual)))
    assert np.allclose(waited["estimate"], undrawn["estimate"]) and not waited.equals(undrawn)
    assert offers(refusal(analysis.fit, **usual, null="sharp")) == [{"sampler": "reference"}]
    monkeypatch.setattr(limits, "ARRAY_ENTRIES", 1)
    assert analysis.fit(**offers(refusal(analysis.fit, **usual))[0]).tidy().equals(undrawn)
    assert not offers(refusal(analysis.fit, **usual, null="sharp"))


def test_figures_that_are_offered_can_be_drawn():
    def fitted(effects, outcomes="y"):
        assignment = fr.Design(effects, data=simulated_units(320)).assign(seed=1)
        return fr.Analysis(outcomes + effects, with_outcome(assignment), assignment).fit(method="asymptotic")

    four = fitted("~ A+B+C+D")
    assert fr.plot.cube(four, **offers(refusal(fr.plot.cube, four))[0]).get_xlabel() == "A"
    for effects, names in (("~ A*B", "AB"), ("~ A", "")):
        results = fitted(effects)
        figure = getattr(fr.plot, re.search(r"Use (\w+)\(\)", refusal(fr.plot.cube, results))[1])
        assert [tick.get_text() for tick in figure(results, *names).get_xticklabels()][:2] == ["-1", "1"]
    results = fitted("~ A", "y + x1")
    assert eval(re.search(r"results\[.*\]", refusal(fr.plot.pareto, results))[0], {"results": results}) is results["y"]
    pyplot.close("all")
