"""Bad input gets our own error, which names the cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import design_of, simulated_units

import facrerand as fr

UNITS = simulated_units(48)
FORTY = [f"F{number}" for number in range(1, 41)]


def changed(column, row, value, data=UNITS):
    values = data[column].astype(object)
    values.iloc[row] = value
    return data.assign(**{column: values})


@pytest.mark.parametrize(
    "options, message",
    [
        ({"balance": "~ x1 + regoin"}, "'regoin', which is not a column.*Did you mean 'region'"),
        ({"balance": "~ lg(x1)"}, "'lg', which is not a known function.*Did you mean 'log'"),
        *(
            ({"balance": text}, "cannot read the formula")
            for text in ("~ x1 +", "~ (x1", "x1 x2", "~ x1 + 'a", "~ .", "~~x1", "x1 $ x2")
        ),
        ({"balance": ""}, "has no terms"),
        ({"balance": "~ x1^2"}, r"write I\(x\^2\)"),
        ({"balance": "~ x2 + log(x1)^2"}, r"write I\(x\^2\)"),
        (
            {"balance": "~ name", "data": simulated_units(99).assign(name=lambda frame: "n" + frame["id"])},
            "like a name",
        ),
        ({"balance": "x2 ~ x1"}, "takes no outcome"),
        ({"balance": ["x1"]}, "must be a formula in quotes"),
        ({"balance": "~ log(region)"}, "'region' holds text"),
        ({"balance": "~ log(x1)"}, r"'log\(x1\)' is infinite or undefined for id 00"),
        ({"balance": "~ np.mean(x1)"}, "one value for each row"),
        ({"balance": "~ C(id)"}, "as many covariates as units"),
        ({"balance": "~ block", "blocks": "block"}, "do not vary within the blocks"),
        ({"effects": "~ A + log(B)"}, "takes factor names"),
        ({"effects": "~ A*x1"}, "'x1' is already a column"),
        ({"effects": "~ A*B*C*D*E*F"}, "fewer units than cells: 48 units for 64"),
        ({"data": changed("x1", 7, np.inf)}, r"'x1' has infinite values \(id 007\)"),
        ({"data": changed("x1", 7, None)}, r"Missing values in 'x1' \(id 007\).*missing='indicator'"),
        ({"data": changed("x1", 7, "n/a")}, r"Missing values in 'x1' \(id 007\)"),
        ({"data": changed("x1", 7, "12 kg")}, r"'x1' looks numeric but holds '12 kg' \(id 007\)"),
        ({"data": UNITS.assign(x1=UNITS["x1"].astype(str) + " kg")}, "'x1' looks numeric"),
        ({"data": UNITS.assign(x1=UNITS["x1"].astype(str).str.replace(".", ","))}, "'x1' looks numeric"),
        ({"data": changed("id", 7, "003")}, "duplicate ids: '003'"),
        ({"data": changed("id", 7, " ")}, "'id' is empty in row 7"),
        ({"data": UNITS.head(0)}, "no rows"),
        ({"data": UNITS.to_numpy()}, "must be a pandas DataFrame"),
        ({"data": pd.concat([UNITS, UNITS["x1"]], axis=1)}, "more than one column called 'x1'"),
        ({"data": "no-such-file.csv"}, "Cannot read no-such-file.csv"),
        ({"id": "ID"}, "Did you mean 'id'"),
        *(({"tiers": value}, r"accept.*must be a number in \(0, 1\]") for value in (0, 1.5, -1, np.nan, (0.1, 2))),
        *(({"tiers": value}, "tiers must be") for value in ("0.1", [], None, [0.1, fr.Tier("A", 0.1)])),
        ({"tiers": [fr.Tier("A + Z", 0.1)]}, "'Z', which is not a factor"),
        ({"tiers": [fr.Tier("A", 0.1), fr.Tier("A", 0.1)]}, "Tier 2 has nothing left"),
        ({"tiers": [fr.Tier("A + B", threshold={"A": 1})]}, "one entry for each of A, B"),
        ({"tiers": [fr.Tier("A", 0.1)], "balance": None}, "has no covariates"),
        ({"tiers": 1e-30, "thresholds": "empirical"}, "too strict for empirical"),
        ({"thresholds": "exact"}, "thresholds must be one of"),
        ({"levels": {"a": (0, 1)}}, "Did you mean 'A'"),
        *(
            ({"levels": {"A": value}}, "two or more different labels")
            for value in (3, "ab", ["x"], ["x", "X "], {0, 1}, [0, None])
        ),
        ({"sizes": [20, 20, 8]}, "each of the 4 cells"),
        ({"sizes": [20, 20, 9, -1]}, "a count or proportion"),
        ({"sizes": [20, 10, 10, 10]}, "sum to 50.*48 units"),
        ({"sizes": [0.9, 0.05, 0.04, 0.01]}, "less than one unit for the cell A=1, B=1"),
        ({"sizes": {(0, 0): 48}}, "not a cell"),
        ({"sizes": {(1, 1): 40}}, "nothing for the cell A=-1, B=-1"),
        ({"blocks": "id"}, "holds one unit"),
        ({"blocks": "block", "data": changed("block", 7, None)}, "needs a block"),
        ({"blocks": "region", "clusters": "triple"}, "spans several blocks"),
        ({"clusters": "region"}, "fewer clusters than cells"),
        ({"generators": "C A:B"}, "Cannot read the generator"),
        ({"generators": "C = A:Z"}, "'Z', which is not a factor"),
        ({"generators": "C = A:B; D = -A:B"}, "same column as 'C'"),
        ({"generators": "B = A:B"}, "not defined before it"),
        ({"generators": "C = A:B", "levels": {"A": (1, 2, 3)}}, "need two-level factors"),
        ({"effects": "*".join(FORTY)}, "Too many terms"),
        ({"effects": f"({'+'.join(FORTY)})^40"}, "Too many terms"),
        ({"effects": "+".join(FORTY)}, "Too many factors"),
        ({"effects": "+".join(FORTY[:30])}, "Too many cells"),
        ({"effects": "(" * 500 + "A" + ")" * 500}, "Too many nested brackets"),
        ({"effects": "A+" * 50_000 + "A"}, "Too many characters"),
        ({"effects": "-" * 5000 + "A"}, "cannot read the formula"),
        ({"balance": "~ C(id):C(x1):C(x2):C(x3)"}, "Too many covariate columns"),
        ({"data": pd.DataFrame(index=range(1_000_001))}, "Too many units"),
    ],
)
def test_designs(options, message):
    with pytest.raises(fr.FacrerandError, match=message):
        fr.Design(**{"effects": "~ A*B", "balance": "~ x1 + x2", "data": UNITS, "id": "id", **options})


@pytest.mark.parametrize(
    "options", [{}, {"accept": 0.1, "threshold": 1}, {"accept": 0}, {"accept": True}, {"threshold": -1}]
)
def test_tiers(options):
    with pytest.raises(fr.FacrerandError, match="accept|threshold"):
        fr.Tier("A", **options)


@pytest.mark.parametrize("sampler", ["auto", "reference", "fast", "walk"])
def test_a_criterion_that_cannot_be_met(sampler):
    """Unreplicated, the seven distances sum to 7 times the rank."""
    with pytest.warns(fr.FacrerandWarning, match="probably cannot be met"):
        design = fr.Design("~ A*B*C", "~ x1 + x2", UNITS.head(8), tiers=[fr.Tier("A*B*C", threshold=1.9)])
    with pytest.raises(fr.FacrerandError, match="cannot be met.*raise `accept` or `threshold`"):
        design.assign(seed=1, sampler=sampler)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda design: design.assign(seed=-1), "seed must be"),
        (lambda design: design.assign(seed=1.5), "seed must be"),
        (lambda design: design.assign(sampler="quick"), "sampler must be one of"),
        (lambda design: design.sample(2.5), "whole number"),
        (lambda design: design.sample(10**9), "Too many draws"),
        (lambda design: design.sample(2, n_jobs=0), "n_jobs"),
        (lambda design: design.power(1, 0, 0.5), "sd must be"),
        (lambda design: design.power(1, 1, 60), "r2 must be"),
        (lambda design: design.sample_size(0, 1, 0.5), "must not be 0"),
        (lambda design: design.tradeoff(tier=3), "2 tiers"),
        (lambda design: design.adopt(UNITS), "no column 'A'"),
        (lambda design: design.adopt(UNITS.assign(A=1, B=1)), "has 0 units, where the design's sizes call for 12"),
        (
            lambda design: design.adopt(UNITS.sort_values("x1").assign(A=[-1] * 24 + [1] * 24, B=[-1, 1] * 24)),
            "distance of A",
        ),
        (lambda design: design.adopt(design.assign(seed=1).to_frame().iloc[1:]), "no row for id '000'"),
        (
            lambda design: design_of("fraction").adopt(design_of("fraction").assign(1).to_frame().eval("D = -D")),
            "break the generators",
        ),
        (
            lambda design: fr.Design("~ A*B", "~ x1 + x2 + x3", simulated_units(999), tiers=1e-14).assign(
                sampler="fast"
            ),
            "hours",
        ),
        (lambda design: fr.compare([design]), "list of Results"),
        (lambda design: fr.plot.effects(design), "from a Results object"),
    ],
)
def test_calls_on_a_design(small_design, call, message):
    with pytest.raises(fr.FacrerandError, match=message):
        call(small_design)


@pytest.mark.parametrize(
    "formula, change, message",
    [
        ("~ A*B", None, "has no outcome"),
        ("y ~ x1", None, "no factorial effect"),
        ("y ~ A - 1", None, "intercept"),
        ("y - x1 ~ A", None, r"wrap arithmetic in I\(\)"),
        ("y ~ A + y", None, "outcome is also"),
        ("y ~ A + I(A * B)", None, "function of the factor A, B"),
        ("y ~ A + nose", None, "Did you mean 'noise'"),
        ("log(y) ~ A", None, r"'log\(y\)' is infinite or undefined for id"),
        ("region ~ A", None, "holds text"),
        ("y ~ A + C(id)", None, "as many covariates and effects as units"),
        ("y ~ A", lambda data: data.assign(y=0.1), "is constant"),
        ("y ~ A", lambda data: data.assign(y=np.nan), "missing in every row"),
        ("y ~ A", lambda data: changed("y", 2, -np.inf, data), r"infinite values \(id 002\)"),
        ("y ~ A", lambda data: changed("y", 2, "<0.1", data), r"holds '<0.1' \(id 002\)"),
        ("y ~ A", lambda data: changed("y", 2, "none", data), "holds 'none'"),
        ("y ~ A + x3", lambda data: changed("x3", 2, None, data), r"Missing values in 'x3' \(id 002\)"),
        ("y ~ A", lambda data: changed("id", 2, "999", data), "1 unknown id.*'999'"),
        ("y ~ A", lambda data: changed("id", 2, "3", data), "duplicate ids: '003'"),
        ("y ~ A", lambda data: data.drop(columns="id"), "no column 'id'"),
        ("y ~ A", lambda data: changed("B", 2, -data["B"][2], data), r"'B' disagrees with the assignment \(id 002\)"),
        ("y ~ A", lambda data: data.assign(A=data["A"].clip(lower=0)), "'A' holds '0'.*disagrees"),
    ],
)
def test_analyses_with_an_assignment(study, formula, change, message):
    assignment, data = study
    with pytest.raises(fr.FacrerandError, match=message):
        fr.Analysis(formula, change(data) if change else data, assignment)


@pytest.mark.parametrize(
    "formula, options, fit_options, message",
    [
        ("y ~ x1", {}, {}, "has no factor"),
        ("y ~ A", {"factors": ["A", "a"]}, {}, "Did you mean 'A'"),
        ("y ~ A", {"levels": {"A": (-1, 0, 1)}}, {}, "No unit has A = 0"),
        ("y ~ A", {"blocks": "A", "factors": ["A"]}, {}, "No effect can be estimated.*confounded with blocks"),
        ("y ~ A", {"clusters": "triple"}, {"null": "sharp"}, "clusters of triple had no part"),
        ("y ~ A*B", {"clusters": "cell"}, {}, "cluster has leverage 1"),
        ("y ~ A", {"clusters": "cell"}, {"se": "classical"}, "would ignore the clusters"),
        ("y ~ A", {"assignment": "study.json"}, {}, "assignment must be"),
        ("y ~ A", {}, {"draws": 0}, "draws must be"),
        ("y ~ A", {}, {"draws": 10**10}, "Too many draws"),
        ("y ~ A", {}, {"alpha": 5}, "alpha must be"),
        ("y ~ A", {}, {"null": "weak"}, "null must be one of"),
        ("y ~ A", {}, {"se": "HC3"}, "se must be one of"),
        ("y ~ A", {}, {"alternative": "two.sided"}, "alternative must be one of"),
    ],
)
def test_analyses_of_given_data(study, formula, options, fit_options, message):
    assignment, data = study
    with pytest.raises(fr.FacrerandError, match=message):
        fr.Analysis(formula, data.assign(cell=assignment.cells), **options).fit(**fit_options)


def test_options_that_contradict_the_design(study):
    assignment, data = study
    for name, value in {
        "blocks": "block",
        "whole_plots": "cluster",
        "factors": ["A"],
        "levels": {"A": (1, -1)},
    }.items():
        with pytest.raises(fr.FacrerandError, match=f"{name}= disagrees"):
            fr.Analysis("y ~ A", data, assignment, **{name: value})


def test_without_ids_a_new_row_order_is_caught():
    assignment = fr.Design("~ A", "~ x1", UNITS, tiers=0.5).assign(seed=1)
    shuffled = assignment.to_frame().sample(frac=1, random_state=1)
    for data in (shuffled, shuffled[["noise"]], shuffled[["noise", "x1"]].reset_index(drop=True), shuffled.iloc[1:]):
        with pytest.raises(fr.FacrerandError, match="disagrees|another order|matched by position"):
            fr.Analysis("noise ~ A", data, assignment)


def test_lost_zeros_that_leave_doubt():
    assignment = fr.Design("~ A", None, changed("id", 0, "1"), id="id").assign(seed=1)
    with pytest.raises(fr.FacrerandError, match="'1' in column 'id' is ambiguous"):
        fr.Analysis("noise ~ A", UNITS.iloc[1:].astype({"id": int}), assignment)
