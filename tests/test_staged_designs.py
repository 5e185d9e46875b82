"""Designs in stages: the sampler against brute force, the criterion against its definition, and a study's life."""

import functools
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, text_of, warnings_of
from oracles import assert_uniform

import facrerand as fr
from facrerand import cli


def grid(**counts):
    data = pd.DataFrame(itertools.product(*map(range, counts.values())), columns=list(counts))
    return data.assign(x=np.random.RandomState(len(data)).normal(size=len(data)).round(3))


def dealt(*groups_and_blocks):
    """By brute force, every way to give two levels evenly to the groups of each block, as a level for each row."""
    groups, blocks = (pd.factorize(np.asarray(each))[0] for each in groups_and_blocks)
    block_of = blocks[np.unique(groups, return_index=True)[1]]
    options = (np.array(each) for each in itertools.product([-1, 1], repeat=len(block_of)))
    return [(each[groups] > 0) * 1 for each in options if not np.bincount(block_of, each).any()]


def joined(*stages):
    return np.array(
        [functools.reduce(lambda cells, level: 2 * cells + level, each) for each in itertools.product(*stages)]
    )


def small(kind):
    """A design's arguments, and its base set."""
    if kind == "split-split":
        units = grid(a=2, b=2, c=2).eval("b = 2 * a + b")
        stages = dealt(units["a"], 0 * units["a"]), dealt(units["b"], units["a"]), dealt(units.index, units["b"])
        return "~ A*B*C", units, {"whole_plots": {"a": ["A"], "b": ["B"]}}, joined(*stages)
    if kind == "strips":
        units = grid(block=3, row=2, col=2)
        stages = (dealt(2 * units["block"] + units[side], units["block"]) for side in ("row", "col"))
        return "~ A*B", units, {"blocks": "block", "whole_plots": {"row": ["A"], "col": ["B"]}}, joined(*stages)
    if kind == "unequal":
        units = grid(run=10).assign(plot=np.repeat(range(4), [2, 2, 2, 4]))
        stages = dealt(units["plot"], 0 * units["plot"]), dealt(units.index, units["plot"])
        return "~ A*B", units, {"whole_plots": {"plot": ["A"]}}, joined(*stages)
    if kind == "clusters":
        units = grid(plot=4, room=2, seat=2).eval("room = 2 * plot + room").drop([0, 5]).reset_index(drop=True)
        stages = dealt(units["plot"], 0 * units["plot"]), dealt(units["room"], units["plot"])
        return "~ A*B", units, {"whole_plots": {"plot": ["A"]}, "clusters": "room"}, joined(*stages)
    n_rows, size = (3, 3) if kind == "latin" else (6, 2)
    orders = (np.array(each) for each in itertools.product(itertools.permutations(range(size)), repeat=n_rows))
    squares = [each.ravel() for each in orders if (np.sort(each, axis=0) == np.sort(each, axis=0)[:, :1]).all()]
    squares = [each for each in squares if not np.ptp(np.bincount(each.reshape(n_rows, size)[:, 0], minlength=size))]
    options = {"crossed_blocks": ["row", "col"], "levels": {"A": list(range(size))}}
    return "~ A", grid(row=n_rows, col=size), options, np.array(squares)


SMALL = ["split-split", "strips", "unequal", "clusters", "latin", "cross-over"]


@pytest.mark.filterwarnings("ignore:Only about")
@pytest.mark.parametrize("kind", SMALL)
def test_the_sampler_and_the_test_agree_with_brute_force(kind):
    effects, units, options, base = small(kind)
    assert_uniform(fr.Design(effects, data=units, **options).sample(60 * len(base), seed=1), base)
    last = "C" if "C" in effects else effects[-1]
    design = fr.Design(effects, "~ x", units, tiers=fr.Tier(last, 0.6), thresholds="chi2", **options)
    frames = (units.join(design.cells.iloc[cells].reset_index(drop=True)) for cells in base)
    acceptable = np.array([cells for cells, frame in zip(base, frames) if is_adopted(design, frame)])
    assert 1 < len(acceptable) < len(base)
    assert_uniform(design.sample(60 * len(acceptable), seed=2), acceptable)
    seen, names = [], list(design.cells)
    analysis = fr.Analysis(f"y ~ {last}", units.assign(y=np.sin(units.index**2)), design.assign(3))
    analysis.test(lambda table: seen.append(table[names].to_numpy().tolist()) or len(seen))
    assert sorted(seen[1:]) == sorted(design.cells.to_numpy()[cells].tolist() for cells in acceptable)


def is_adopted(design, frame):
    try:
        return bool(design.adopt(frame))
    except fr.FacrerandError as error:
        assert "over its threshold" in str(error)
        return False


@pytest.mark.filterwarnings("ignore:Only about")
@pytest.mark.parametrize("kind", ["strips", "unequal", "clusters", "cross-over"])
def test_distances_are_squared_imbalances_over_their_exact_variances(kind):
    effects, units, options, base = small(kind)
    design = fr.Design(effects, "~ x", units, tiers=fr.Tier(effects, 1), **options)
    assignments = [design.adopt(units.join(design.cells.iloc[cells].reset_index(drop=True))) for cells in base]
    imbalances = np.array([each.balance().to_numpy()[0] for each in assignments])
    distances = np.array([each.distances()["distance"] for each in assignments])
    assert distances == pytest.approx(imbalances**2 / (imbalances**2).mean(axis=0))
    if kind == "unequal":  # Each whole plot counts once.
        means = assignments[5].to_frame().groupby(["A", "plot"])["x"].mean().groupby("A").mean()
        assert imbalances[5, 0] == pytest.approx((means[1] - means[-1]) / units["x"].std())


SCHOOLS = (
    grid(school=12, room=4, seat=4).eval("room = 4 * school + room").query("x < 1 or seat < 2").reset_index(drop=True)
)
BALANCED = {"balance": "~ x", "tiers": (0.2, 0.6)}
DESIGNS = {
    "nested": ("~ A*B*C", {"data": SCHOOLS, "whole_plots": {"school": ["A"], "room": ["B"]}, **BALANCED}),
    "clusters": ("~ A*B", {"data": SCHOOLS, "whole_plots": {"school": "A"}, "clusters": "room", **BALANCED}),
    "shares": (
        "~ A*B",
        {"data": grid(plot=18, seat=4), "whole_plots": {"plot": "A"}, "sizes": [36, 12, 18, 6], **BALANCED},
    ),
    "strips": ("~ A*B", {"data": grid(b=8, r=4, c=2), "blocks": "b", "whole_plots": {"r": "A", "c": "B"}, **BALANCED}),
    "cross-over": ("~ A*B", {"data": grid(id=12, turn=4), "crossed_blocks": ["id", "turn"], **BALANCED}),
    "grouped cross-over": (
        "~ A*B",
        {"data": grid(id=20, turn=2), "crossed_blocks": ["id", "turn"], "whole_plots": {"id": "A"}, **BALANCED},
    ),
    "unequal": ("~ A*B", {"data": SCHOOLS.query("seat < 2 and room % 4 <= school"), "whole_plots": {"school": "A"}}),
    "field book": ("~ A*B*C + Error(block/A/B)", {"blocks": 4}),
    "within people": ("~ G*A*B + Error(id/(A*B))", {"blocks": 6, "data": 48, "whole_plot_factors": ["G"]}),
    "square": ("~ A*B", {"crossed_blocks": ["row", "col"], "data": 32}),
}


@functools.cache
def design_of(kind):
    return fr.Design(DESIGNS[kind][0], **DESIGNS[kind][1])


def plot_sd(kind):
    return {} if kind in ("cross-over", "square") else {"whole_plot_sd": 0.8}


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_study_is_saved_verified_drawn_and_analysed(kind, tmp_path, capsys):
    assignment, path = design_of(kind).assign(seed=5), tmp_path / "study.json"
    assignment.save(path)
    assert json.loads(path.read_text())["format_version"] == 3
    assert cli.main(["verify", str(path)]) == 0 and "gives this assignment again" in capsys.readouterr().out
    frame, loaded = assignment.to_frame(), fr.load(path)
    assert loaded.design.adopt(frame).cells.tolist() == assignment.cells.tolist()
    data, formula = frame.assign(y=np.sin(frame.index**2)), "y ~ " + "*".join(assignment.design.cells)
    first, second = (fr.Analysis(formula, data, each).fit(draws=99, seed=1, n_jobs=1) for each in (assignment, loaded))
    pd.testing.assert_frame_equal(first.tidy(), second.tidy())
    assert first.methods_text() == second.methods_text() and text_of(assignment) == text_of(loaded)
    tiles = fr.plot.layout(assignment).patches
    assert len({tile.get_xy() for tile in tiles}) == len(tiles) == (48 if kind == "clusters" else len(frame))
    assert len({tile.get_facecolor() for tile in tiles}) == len(assignment.design.cells)


@pytest.mark.parametrize("kind", [kind for kind in DESIGNS if "balance" in DESIGNS[kind][1]])
def test_every_stratum_gains_what_theory_says(kind):
    expected = design_of(kind).criteria().set_index("effect")["variance_reduction"]
    assert design_of(kind).simulate(3000, seed=1).loc["x"].to_dict() == pytest.approx(expected.to_dict(), abs=0.06)


@pytest.mark.parametrize(
    "kind, plots",
    [
        ("unequal", ["school"]),
        ("shares", ["plot"]),
        ("strips", [["b", "r"], ["b", "c"]]),
        ("within people", ["id", "A_plot", "B_plot"]),
        ("square", []),
    ],
)
def test_planned_errors_are_those_of_the_estimates(kind, plots):
    """Estimates are linear, so a variance is a sum of squares over the sources of noise."""
    assignment = design_of(kind).assign(1)
    frame = assignment.to_frame().reset_index(drop=True)
    groups = [frame.groupby(each).ngroup().to_numpy() for each in plots]
    noise = np.hstack([np.eye(len(frame)), *(0.8 * np.eye(each.max() + 1)[each] for each in groups)])
    # Mixing the sources changes no sum of squares over all of them, and leaves no outcome that a model fits exactly.
    outcomes = pd.DataFrame(
        noise @ np.linalg.qr(np.sin(np.arange(noise.shape[1] ** 2).reshape(-1, noise.shape[1]) ** 2))[0]
    )
    formula, squares = " ~ " + "*".join(assignment.design.cells), 0
    for start in range(0, outcomes.shape[1], 60):
        part = outcomes.iloc[:, start : start + 60].add_prefix("y")
        analysis = fr.Analysis(" + ".join(part) + formula, frame.join(part), assignment)
        fits = warnings_of(lambda analysis=analysis: analysis.fit(method="asymptotic"))[0]
        squares += sum(each.effects**2 for each in fits.values())
    planned = assignment.design.power(1, 1, **plot_sd(kind))["std_error_complete"]
    assert planned.to_dict() == pytest.approx(np.sqrt(squares).to_dict(), rel=0.06 if kind == "unequal" else 1e-6)


@pytest.mark.parametrize("kind", ["field book", "within people", "square"])
def test_the_sample_size_reaches_the_power(kind):
    effects, options = DESIGNS[kind]
    n = int(design_of(kind).sample_size(0.9, 1, **plot_sd(kind)).loc["A", "n"])
    step = {"field book": 8, "within people": 16, "square": 16}[kind]
    grown = ({**options, "data": size} | ({} if kind == "square" else {"blocks": size // 8}) for size in (n - step, n))
    less, enough = (fr.Design(effects, **each).power(0.9, 1, **plot_sd(kind)).loc["A", "power"] for each in grown)
    assert less < 0.8 <= enough


def test_each_stratum_counts_only_its_own_covariates():
    assignment = design_of("nested").assign(1)
    results = fr.Analysis("y ~ A*B*C", SCHOOLS.assign(y=np.sin(SCHOOLS.index)), assignment).fit(draws=99, seed=1)
    assert [test.law.n_slopes for test in results._tested.tests] == pytest.approx([1, 1, 1])


def test_the_stream_and_the_record_of_stages_are_frozen():
    loaded = fr.load(FIXTURES / "study_v3_stages.json")
    assert loaded.design.assign(7).cells.tolist() == design_of("grouped cross-over").assign(7).cells.tolist()
    assert loaded.design.assign(7).cells.tolist() == loaded.cells.tolist()
    assert "".join(map(str, design_of("nested").assign(7).cells[:24])) == "100122332332100545454457"


@pytest.mark.parametrize("kind, column, message", [("nested", "B", "whole plot 0 must"), ("cross-over", "A", "shares")])
def test_an_assignment_that_breaks_a_stage_is_not_adopted(kind, column, message):
    frame = design_of(kind).assign(1).to_frame()
    frame.loc[0, column] *= -1
    with pytest.raises(fr.FacrerandError, match=message):
        design_of(kind).adopt(frame)


def test_labels_that_start_again_are_questioned():
    units = grid(school=6, room=2, seat=2)
    (warning,) = warnings_of(lambda: fr.Design("~ A*B", data=units, whole_plots={"school": "A", "room": "B"}))[1][-1:]
    key = eval(warning[warning.index("('school'") : -1])
    frame = fr.Design("~ A*B", data=units, whole_plots={"school": "A", key: "B"}).assign(1).to_frame()
    assert frame.groupby("room")["B"].nunique().tolist() == [2, 2]


@pytest.mark.parametrize(
    "effects, options, message",
    [
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"school": ["A"], "room": ["A"]}}, "to several kinds of group"),
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"school": ["a"]}}, "Did you mean 'A'"),
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"school": ["A", "B"]}}, "clusters="),
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"room": "A", "seat": "B"}}, "neither nest nor all meet"),
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"room": "A"}, "clusters": "school"}, "spans several whole plots"),
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"school": "A"}, "blocks": "school"}, "nothing to shuffle A"),
        ("~ A*B", {"data": SCHOOLS, "whole_plots": {"room": "A"}, "sizes": [0.4, 0.1, 0.2, 0.3]}, "a product"),
        ("~ A*B", {"data": 16, "whole_plots": {"plot": "A"}}, "no table of units"),
        ("~ A*B + Error(block/A)", {}, "as in blocks=4"),
        ("~ A*B + Error(block/A)", {"blocks": 3, "data": 20}, "Use data=24"),
        ("~ A*B + Error(school/A)", {"data": SCHOOLS}, "counts alone"),
        ("~ A + Error(row + col)", {"blocks": 2}, "crossed_blocks="),
        ("~ A", {"crossed_blocks": ["row"]}, "two columns"),
        ("~ A", {"data": grid(id=5, turn=2), "crossed_blocks": ["id", "turn"]}, "id has 5 values.*multiple of 2"),
        ("~ A", {"data": grid(id=6, turn=2)[1:], "crossed_blocks": ["id", "turn"]}, "exactly one unit for each pair"),
        ("~ A", {"crossed_blocks": ["id", "turn"], "sizes": [0.25, 0.75]}, "equally often"),
    ],
)
def test_what_cannot_be_laid_out(effects, options, message):
    with pytest.raises(fr.FacrerandError, match=message):
        fr.Design(effects, **options)


def test_stages_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, flags in (
        ("nested", ["--whole-plots", "school=A", "--whole-plots", "room=B"]),
        ("cross-over", ["--crossed-blocks", "id,turn"]),
    ):
        DESIGNS[kind][1]["data"].to_csv("units.csv", index=False)
        files = ["--out", "sheet.csv", "--record", "study.json", "--overwrite", "--seed", "3"]
        balance = ["--balance", "~ x", "--tiers", "0.2,0.6"]
        assert cli.main(["assign", "units.csv", "--effects", DESIGNS[kind][0], *balance, *flags, *files]) == 0
        assert fr.load("study.json").cells.tolist() == design_of(kind).assign(3).cells.tolist()
