"""Studies that grow: the rule against a plain one, its chances, its record, and the test that replays it."""

import itertools
import json
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, simulated_units, text_of, warnings_of
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats

import facrerand as fr
from facrerand.cli import main
from facrerand.files import locking

quiet = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")
UNITS = simulated_units(240)
LOOSE = {"tiers": (0.3, 0.6), "thresholds": "chi2"}


def grown(waves, effects="~ A*B", balance="~ x1 + x2", units=UNITS, seed=1, **options):
    options = {"id": "id", **(LOOSE if balance else {}), **options}
    ends = np.cumsum(waves)
    study = fr.Design(effects, balance, units[: ends[0]], **options).assign(seed)
    for start, end in itertools.pairwise(ends):
        study = study.extend(units[start:end], seed=seed)
    return study


def refusal(call):
    with pytest.raises(fr.FacrerandError) as caught:
        call()
    return str(caught.value)


def verified(study, folder):
    study.save(folder / "study.json", overwrite=True)
    assert not main(["verify", str(folder / "study.json")])
    return fr.load(folder / "study.json")


def plainly(x, earlier, n_new, seed, wave):
    """docs/reproducibility.md's account of a wave, for a 2 x 2 with one tier and no blocks."""
    signs, cells = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]]), list(earlier)
    stream = np.random.SeedSequence(seed, spawn_key=(4, wave - 1)).generate_state(1, np.uint64)[0] if wave else seed
    bits, x = np.random.PCG64(int(stream)), x[: len(cells) + n_new]
    x, slack = x - x.mean(axis=0), 1 if n_new >= 4 else 2
    precision = np.linalg.pinv(x.T @ x, rcond=1e-10)

    def from_urn(words):
        dealt = []
        for word in words:
            counts = np.bincount(cells + dealt, minlength=4)
            urn = np.repeat(range(4), np.maximum(counts.min() + slack - counts, 0))
            dealt.append(urn[(int(word) >> 32) * len(urn) >> 32])
        return dealt

    def imbalance(candidate):
        totals = signs[:, cells + list(candidate)] @ x[: len(cells) + len(candidate)]
        return np.trace(totals @ precision @ totals.T)

    n_steps = math.ceil(n_new / 12)
    for size in np.diff([step * n_new // n_steps for step in range(n_steps + 1)]).tolist():
        even = math.prod(math.factorial((size + cell) // 4) for cell in range(4))
        count = (
            max(2, min(20, 2 * size, math.isqrt(math.factorial(size) // even if slack == 1 else 4**size)))
            if x.any()
            else 1
        )
        if slack == 1:
            dealt = np.array(from_urn(bits.random_raw(size)))
            candidates = [dealt[np.argsort(each >> np.uint64(20))] for each in bits.random_raw((count, size))]
        else:
            candidates = [from_urn(each) for each in bits.random_raw((size, count)).T]
        costs = np.array([imbalance(each) for each in candidates])
        cells += list(candidates[np.argmax(costs <= costs.min() * (1 + 1e-6) + 1e-12)])
    return cells


def test_the_waves_follow_the_manuals_account():
    sizes, cells = [1, 1, 1, 3, 1, 4, 30, 2, 1, 13, 1], []
    for wave, size in enumerate(sizes):
        cells = plainly(UNITS[["x1", "x2"]].to_numpy(), cells, size, 7, wave)
    assert grown(sizes, seed=7, tiers=0.1).cells.tolist() == cells


KINDS = {
    "one by one": ([1] * 20, {}),
    "a first wave at once": ([24, 24, 5, 1, 42], {}),
    "a ratio": ([1, 1, 1, 30, 2, 25], {"sizes": [2, 1, 1, 1]}),
    "counts": ([37, 20, 1, 42], {"effects": "~ A", "sizes": [13, 24]}),
    "many levels": ([1, 30, 7, 1, 21], {"levels": {"B": ["p", "q", "r"]}}),
    "a fraction": ([16, 9, 1, 38], {"effects": "~ A + B + C + D", "generators": "D = A:B:C"}),
    "centre points": ([20, 9, 1, 20], {"center_points": 4}),
    "blocks, old and new": ([24, 1, 30, 1, 70], {"blocks": "block"}),
    "sites from the first unit": ([1, 1, 1, 20, 41], {"blocks": "region"}),
    "clusters that span waves": ([61, 1, 1, 1, 33, 50], {"clusters": "cluster", "blocks": "block"}),
    "categories": ([1, 1, 1, 1, 36], {"balance": "~ region*x1 + log(x2 + 9)"}),
    "a spline": ([40, 3, 17], {"balance": "~ bs(x1, df=3, degree=2)"}),
    "two formulas": ([1, 3, 40], {"tiers": [fr.Tier("A + B", 0.2, pooled=True), fr.Tier("A*B", 0.3, balance="~ x3")]}),
    "nothing to balance": ([1, 2, 21, 1], {"balance": None}),
    "no ids": ([24, 3, 21], {"id": None}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_grows_is_saved_verified_and_analysed(kind, tmp_path):
    sizes, options = KINDS[kind]
    study, before = grown(sizes, **options), grown(sizes[:-1], **options)
    assert study.cells[: len(before.cells)].tolist() == before.cells.tolist()
    rest = UNITS[len(before.cells) : len(study.cells)]
    again = verified(before, tmp_path).extend(rest.iloc[::-1] if options.get("id", "id") else rest, seed=1)
    frame, names = study.to_frame(), list(study.design.cells)
    again_frame = again.to_frame()
    if options.get("id", "id"):
        again_frame = again_frame.set_index("id").loc[frame["id"]]
    assert again_frame[names].to_numpy().tolist() == frame[names].to_numpy().tolist()
    loaded = verified(study, tmp_path)
    assert loaded.checksum == study.checksum
    assert json.loads((tmp_path / "study.json").read_text())["waves"][-1]["before"] == before.checksum
    data = frame.assign(y=frame["x1"] + frame["noise"])
    one, other = (fr.Analysis("y ~ A", data, each).fit(draws=99, seed=1) for each in (study, loaded))
    assert one.tidy().equals(other.tidy())
    assert "waves of" in text_of(one) + study.methods_text() or "one at a time" in text_of(one)
    assert len(one.means("A")) == 2 and one.anova()["p_randomization"].notna().any() and str(study.table())


@pytest.mark.parametrize("options", [{}, {"sizes": [3, 1, 1, 1]}, {"blocks": "region"}])
def test_the_replay_has_the_law_of_the_study_itself(options):
    """One study at a time by extend(), against many at once."""
    sizes = [1, 1, 3, 1]
    design = grown(sizes, **options).design
    drawn = design.sample(4000, seed=1, n_jobs=1)
    made = np.array([grown(sizes, seed=seed, **options).cells for seed in range(60)])
    for first, second in itertools.combinations(range(6), 2):
        chance, together = (drawn[:, first] == drawn[:, second]).mean(), (made[:, first] == made[:, second]).sum()
        assert stats.binomtest(together, len(made), chance).pvalue > 1e-4


def test_every_unit_has_its_cells_chance_however_unusual_it_is():
    units = UNITS.assign(x1=np.exp(1.5 * UNITS["x1"]))
    drawn = grown([1] * 12 + [6] * 4, "~ A", "~ x1", units, sizes="1:3").design.sample(20_000, seed=1)
    assert np.abs(drawn.mean(axis=0) - 0.75).max() < 4 * np.sqrt(0.75 * 0.25 / 20_000)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 15), min_size=1, max_size=5), st.sampled_from([2, 3, 6]))
def test_the_totals_stay_near_their_shares_in_every_block(sizes, n_levels):
    study = grown([1, *sizes], "~ A", levels={"A": list(range(n_levels))}, blocks="region")
    regions = study.to_frame()["region"].to_numpy()
    for cells in [study.cells, *study.design.sample(20, seed=1)]:
        for region in set(regions):
            assert np.ptp(np.bincount(cells[regions == region], minlength=n_levels)) <= (3 if n_levels < 4 else 2)


def test_waves_that_fill_every_cell_keep_them_equal():
    assert (np.bincount(grown([24, 8, 40, 4]).cells) == 19).all()


@pytest.mark.parametrize(("size", "most"), [(24, 0.12), (1, 0.25)])
def test_what_waves_leave_of_the_imbalance(size, most):
    columns = ["x1", "x2", "x3", "x4"]
    design = fr.Design("~ A*B", "~ " + " + ".join(columns), UNITS, id="id")
    planned = 1 - design.simulate(400, seed=1, waves=size)
    assert planned[["A", "B"]].to_numpy().mean() < most
    power = design.power(0.3, sd=1, r2=0.5, waves=size)
    assert power["std_error"].to_numpy() / power["std_error_complete"].to_numpy() == pytest.approx(
        np.sqrt(0.5 + 0.5 * planned.mean().to_numpy()), rel=0.01
    )


def test_planned_waves_are_those_that_extend_makes():
    study, x = grown([1] * 40), UNITS[["x1", "x2"]][:40].to_numpy()
    signs = study.design.cells["A"].to_numpy()[study.design.sample(2000, seed=1)]
    differences = (signs > 0) @ x / (signs > 0).sum(1, keepdims=True) - (signs < 0) @ x / (signs < 0).sum(
        1, keepdims=True
    )
    left = (differences**2).mean(axis=0) / (x.var(axis=0, ddof=1) / 10)
    planned = fr.Design("~ A*B", "~ x1 + x2", UNITS[:40], **LOOSE).simulate(2000, seed=2, waves=1)
    assert 1 - planned["A"].to_numpy() == pytest.approx(left, rel=0.15)


def test_the_p_value_is_that_of_the_replayed_waves():
    study = grown([24] * 5)
    data = study.to_frame().eval("y = 3*x1 + noise + 0.2*A")
    signs, y = study.design.cells["A"].to_numpy()[study.design.sample(4000, seed=2)], data["y"].to_numpy()
    expected = (np.abs(signs @ y) >= abs(data["A"] @ y)).mean()
    results = fr.Analysis("y ~ A", data, study).fit(draws=3999, seed=1, null="sharp")
    assert results.pvalues["A"] == pytest.approx(expected, abs=0.015)
    assert fr.Analysis("y ~ A", data).fit(seed=1).pvalues["A"] > expected + 0.2
    assert (
        fr.Analysis("y ~ A", data, study).fit(draws=3999, seed=1, null="sharp", n_jobs=1).tidy().equals(results.tidy())
    )


def test_the_distances_are_the_papers_over_all_units():
    study = grown([24, 30, 10])
    at_once = fr.Design("~ A*B", "~ x1 + x2", UNITS[:64], id="id", tiers=(1, 1)).adopt(study.to_frame())
    np.testing.assert_allclose(study.distances()["distance"], at_once.distances()["distance"])
    np.testing.assert_allclose(study.balance(), at_once.balance())
    line = fr.plot.balance(study, waves=True).lines[0]
    assert line.get_xdata().tolist() == [24, 54, 64]
    assert line.get_ydata()[-1] == pytest.approx(study.distances()["distance"][0] / 2)
    pyplot.close("all")


def test_without_a_limit_law_nothing_is_credited_and_that_is_said():
    study = grown([60, 60, 60], sizes=[3, 1, 1, 1])
    data = study.to_frame().eval("y = 3*x1 + noise")
    analysis = fr.Analysis("y ~ A*B", data, study)
    large_sample, (warning,) = warnings_of(lambda: analysis.fit(method="asymptotic", se="design"))
    assert "usual errors" in warning and "safe side" in text_of(large_sample)
    np.testing.assert_allclose(large_sample.tidy(), fr.Analysis("y ~ A*B", data).fit(method="asymptotic").tidy())
    assert "add x1, x2 to the formula" in text_of(analysis.fit(draws=99, seed=1))
    assert "and the test does" not in text_of(fr.compare(analysis.fit(draws=99, seed=1)))
    assert "ratio 3:1:1:1" in study.methods_text()
    advised = fr.Analysis("y ~ A*B + x1 + x2", data, study).fit(draws=99, seed=1)
    assert "safe side" not in text_of(advised) and (advised.bse < 0.5 * large_sample.bse).all()


def test_a_category_and_a_gap_may_first_appear_later(tmp_path):
    units = UNITS.assign(region=np.where(UNITS.index < 40, UNITS["region"].replace("north", "west"), UNITS["region"]))
    units = units.assign(region=pd.Categorical(units["region"]), x1=units["x1"].mask(units.index % 50 == 45))
    study, found = warnings_of(lambda: grown([24, 16, 60], balance="~ x1 + region", units=units))
    assert len(found) == 1 and "no 'x1' in rows 45, 95" in found[0]
    assert {"x1[missing]", "region[south]", "region[west]"} == set(study.balance().index) - {"x1"}
    verified(study, tmp_path)
    first = fr.Design("~ A", "~ x1 + region", units[45:46], id="id", missing="indicator").assign(1)
    verified(first.extend({"id": "new", "x1": 0.5, "region": None}).extend(units[:20]), tmp_path)


def test_labels_are_matched_as_text_but_for_whole_numbers():
    study = fr.Design("~ A", None, {"id": "1.1", "site": "2.1"}, id="id", blocks="site").assign(1)
    study = study.extend({"id": "1.10", "site": "2.10"}).extend({"id": "07", "site": "North"})
    frame = study.extend({"id": "8", "site": " north"}).to_frame()
    assert frame[["id", "site"]].to_numpy().T.tolist() == [
        ["1.1", "1.10", "07", "8"],
        ["2.1", "2.10", "North", "North"],
    ]
    assert "Already enrolled" in refusal(lambda: study.extend({"id": 7.0, "site": "North"}))


@pytest.mark.parametrize(("label", "is_a_slip"), [("soutth", True), ("W", True), ("east", False)])
def test_a_new_category_that_looks_like_a_slip(label, is_a_slip):
    study = grown([24], balance="~ region")
    assert len(warnings_of(lambda: study.extend({"id": "new", "region": label}))[1]) == is_a_slip


def test_sites_of_one_or_two_are_not_silent():
    study = grown([1, 5, 54], units=UNITS.assign(site=UNITS.index * 3 // 4), blocks="site")
    data = study.to_frame().eval("y = noise")
    _, found = warnings_of(lambda: fr.Analysis("y ~ A", data, study).fit(draws=99, seed=1))
    assert "only one treatment" in found[0] and "within blocks" in text_of(study.summary())
    assert fr.Analysis("y ~ A", data).fit(draws=99, seed=1).df_resid == 58
    alone = grown([1, 5], "~ A", units=UNITS.assign(site=UNITS.index), blocks="site")
    assert alone.balance().isna().all(axis=None) and alone.distances()["distance"].isna().all()


def test_a_row_that_joins_a_cluster_gets_its_cell():
    study = grown([60], clusters="cluster")
    later = study.extend(UNITS[:3].assign(id=["a", "b", "c"], x1=99), seed=1)
    assert later.cells[60:].tolist() == study.cells[:3].tolist()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda wave: wave.drop(columns="x2"), "no column 'x2'"),
        (lambda wave: wave.drop(columns="block"), "no column 'block'"),
        (lambda wave: wave.assign(x1=["high", "low"]), "'x1' held numbers"),
        (lambda wave: wave.assign(x1=["1,5", 2]), "'1,5'"),
        (lambda wave: wave.assign(x1=pd.Timestamp("2020-01-01")), "'x1' held numbers"),
        (lambda wave: wave.assign(region=[1, 2]), "'region' held categories"),
        (lambda wave: wave.assign(id=["a", 7]), "Already enrolled, with their cells: id '007' (A"),
        (lambda wave: wave.assign(id="a"), "duplicate ids"),
        (lambda wave: wave.assign(A=1), "already a column"),
        (lambda wave: wave.assign(block=np.nan), "Every unit needs a block"),
        (lambda wave: wave.assign(x1=np.inf), "infinite"),
        (lambda wave: wave[:0], "no rows"),
    ],
)
def test_a_wave_that_does_not_fit_is_refused(change, said):
    study = grown([1, 23], balance="~ x1 + x2 + region", blocks="block")
    assert said in refusal(lambda: study.extend(change(UNITS[24:26])))


def test_a_file_spells_labels_and_dates_as_the_study_does(tmp_path):
    units = UNITS.assign(id=range(240), day=pd.date_range("2024-01-01", periods=240))
    study = grown([24], balance="~ x1 + day", units=units, blocks="block")
    units[24:60].to_csv(tmp_path / "wave.csv", index=False)
    from_file = verified(study, tmp_path).extend(tmp_path / "wave.csv", seed=1).to_frame()
    columns = ["id", "block", "day", "A", "B"]
    pd.testing.assert_frame_equal(from_file[columns], study.extend(units[24:60], seed=1).to_frame()[columns])


@pytest.mark.parametrize("name", ["study_v1.json", "study_v2.json"])
@quiet
def test_a_record_of_an_earlier_release_can_grow(name, tmp_path):
    earlier = fr.load(FIXTURES / name)
    frame, ids = earlier.to_frame(), json.loads((FIXTURES / name).read_text())["id_column"]
    wave = frame.drop(columns=list(earlier.design.cells)).assign(**{ids: [f"new {n}" for n in range(len(frame))]})
    study = verified(earlier.extend(wave, seed=1), tmp_path)
    assert study.cells[: len(frame)].tolist() == earlier.cells.tolist() and len(study.cells) == 2 * len(frame)
    assert not main(["verify", str(tmp_path / "study.json"), str(FIXTURES / name)])


def test_the_stream_and_the_record_are_frozen(tmp_path):
    saved = fr.load(FIXTURES / "study_v3_waves.json")
    assert not main(["verify", str(FIXTURES / "study_v3_waves.json")])
    assert grown([25, 1, 1, 30, 3], blocks="region", sizes=[2, 1, 1, 1]).cells.tolist() == saved.cells.tolist()


def test_verify_finds_a_wave_that_its_seed_does_not_give(tmp_path, capsys):
    study = grown([24, 8, 8])
    cells = study.cells
    other = 24 + np.flatnonzero(cells[24:32] != cells[24])[0]
    cells[[24, other]] = cells[[other, 24]]
    fr.Assignment(study.design, cells, 1, "cumulative", study._origins).save(tmp_path / "forged.json")
    assert main(["verify", str(tmp_path / "forged.json")]) == 1
    assert "does not give wave 2" in capsys.readouterr().err
    study.save(tmp_path / "study.json"), grown([24, 8], seed=2).save(tmp_path / "other.json")
    assert main(["verify", str(tmp_path / "study.json"), str(tmp_path / "other.json")]) == 1


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({"whole_plots": {"plot": ["A"]}}, "y ~ A*B"),
        ({"whole_plots": {"plot": ["A"]}, "blocks": "field"}, "y ~ A*B + Error(field/plot)"),
        ({"crossed_blocks": ["plot", "period"]}, "y ~ A*B"),
    ],
)
def test_whole_plots_and_squares_arrive_whole(options, formula, tmp_path):
    units = UNITS.assign(plot=UNITS.index // 4, period=UNITS.index % 4, field=UNITS.index // 16)
    study = verified(grown([48, 32, 32], units=units, balance="~ x1", **options), tmp_path)
    assert study.cells[:48].tolist() == grown([48], units=units, balance="~ x1", **options).cells.tolist()
    distances = study.distances()
    assert len(distances) == 9 and (distances["distance"] <= distances["threshold"]).all()
    data = units[:112].assign(y=units["x1"] + units["noise"])
    at_once = fr.Design("~ A*B", None, units[:112], id="id", **options)
    ours = fr.Analysis(formula, data, study).fit(draws=99, seed=1)
    theirs = fr.Analysis(formula, data, at_once.adopt(study.to_frame())).fit(draws=99, seed=1)
    np.testing.assert_allclose(ours.effects, theirs.effects)
    assert "came earlier" in refusal(lambda: study.extend(units[:16].assign(id=list("abcdefghijklmnop"))))


def test_designs_that_cannot_grow_are_analysed_as_a_list():
    def design(units):
        return fr.Design("~ A*B*C", None, units.assign(four=units.index // 4), id="id", blocks="four", confound="A:B:C")

    first, second = design(UNITS[:16]).assign(1), design(UNITS[16:32]).assign(2)
    assert "list of both" in refusal(lambda: first.extend(UNITS[16:32]))
    data = pd.concat([first.to_frame(), second.to_frame()]).eval("y = A + noise")
    results = fr.Analysis("y ~ (A+B+C)^2", data, [first, second]).fit(draws=199, seed=1)
    by_hand = fr.Analysis("y ~ (A+B+C)^2", data, blocks="four").fit(draws=199, seed=1)
    np.testing.assert_allclose(results.tidy().iloc[:, :3], by_hand.tidy().iloc[:, :3])


def test_assignments_made_apart_are_each_redrawn_by_their_own_rule():
    parts = [
        fr.Design("~ A*B", "~ x1", UNITS[:40], id="id").assign(1),
        fr.Design("~ A*B", "~ x1 + x3", UNITS[40:80], id="id", blocks="region").assign(2),
        grown([1, 19, 20], units=UNITS[80:]),
    ]
    data = (
        pd.concat([each.to_frame() for each in parts]).eval("y = 3*x1 + noise + 0.3*A").sample(frac=1, random_state=1)
    )
    results = fr.Analysis("y ~ A", data, parts).fit(draws=3999, seed=1, null="sharp")
    data = data.sort_index().assign(group=lambda d: d["region"].where(d.index // 40 == 1, d.index // 40).astype(str))
    blocked = fr.Analysis("y ~ A", data, blocks="group").fit(seed=1)
    assert results.effects["A"] == pytest.approx(blocked.effects["A"])
    signs = np.hstack(
        [each.design.cells["A"].to_numpy()[each.design.sample(4000, seed=k)] for k, each in enumerate(parts)]
    )
    y = (data["y"] - data.groupby("group")["y"].transform("mean")).to_numpy()
    assert results.pvalues["A"] == pytest.approx((np.abs(signs @ y) >= abs(data["A"] @ y)).mean(), abs=0.03)
    assert blocked.pvalues["A"] > results.pvalues["A"] + 0.1
    assert all(each.checksum in results.methods_text() for each in parts)
    assert "pass it alone" in refusal(lambda: fr.Analysis("y ~ A", data, [parts[0], parts[0].extend(UNITS[200:])]))
    other = fr.Design("~ A*C", None, UNITS[200:], id="id").assign(1)
    assert "same factors" in refusal(lambda: fr.Analysis("y ~ A", data, [parts[0], other]))


def test_two_halves_of_a_factorial_with_run_sheets_of_their_own():
    parts = [fr.Design("~ A + B + C + D", generators=f"D = {sign}A:B:C").assign(1) for sign in ("", "-")]
    data = pd.concat([each.to_frame() for each in parts]).assign(noise=UNITS["noise"][:16].to_numpy())
    data = data.eval("y = A*B - C*D + noise / 10")
    effects = fr.Analysis("y ~ A*B + C*D", data, parts).fit(draws=199, seed=1).effects
    assert effects[["A:B", "C:D"]].tolist() == pytest.approx([2, -2], abs=0.2)


def test_a_start_needs_one_unit_and_says_so():
    assert "with the first alone" in refusal(lambda: fr.Design("~ A*B", "~ x1", UNITS[:3]))
    design = fr.Design("~ A*B", "~ x1", UNITS[:1])
    assert "pass waves=" in refusal(lambda: design.power(1, 1)) + refusal(design.simulate)
    assert "extend()" in refusal(lambda: grown([24, 4]).design.assign(1))


@pytest.fixture
def live(tmp_path):
    grown([24]).save(tmp_path / "study.json")
    for row in range(24, 30):
        UNITS[row : row + 1].to_csv(tmp_path / f"{row}.csv", index=False)
    return tmp_path


def extending(folder, row, before=""):
    code = f"{before}\nfrom facrerand.cli import main\nraise SystemExit(main(['extend', 'study.json', '{row}.csv']))"
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, stdout=subprocess.PIPE, text=True)


def test_the_command_adds_a_wave_once(live, capsys):
    command = ["extend", str(live / "study.json"), str(live / "24.csv")]
    assert not main([*command, "--out", str(live / "sheet.csv")])
    study = fr.load(live / "study.json")
    row = study.to_frame().iloc[-1]
    assert capsys.readouterr().out.split()[3:6] == ["024", str(row["A"]), str(row["B"])]
    assert not main(["verify", str(live / "study.json"), str(live / "sheet.csv")])
    assert main(command) == 1 and f"'024' (A={row['A']}, B={row['B']})" in capsys.readouterr().err
    assert fr.load(live / "study.json").checksum == study.checksum


def test_calls_at_once_lose_no_wave(live):
    # Each lingers between reading the record and writing it, so without the lock they would overlap.
    slowly = "import time, facrerand as fr\nsave = fr.Assignment.save\n"
    slowly += "fr.Assignment.save = lambda *given, **options: (time.sleep(1), save(*given, **options))"
    calls = [extending(live, row, slowly) for row in (24, 25, 26)]
    printed = [each.communicate()[0].split()[3:6] for each in calls]
    frame = fr.load(live / "study.json").to_frame()
    assert sorted(frame[["id", "A", "B"]][24:].astype(str).to_numpy().tolist()) == printed


@pytest.mark.parametrize(
    ("moment", "is_kept"),
    [("fr.Assignment.extend", False), ("os.fsync", False), ("os.replace", False), ("builtins.print", True)],
)
def test_a_kill_at_any_moment_loses_nothing(live, moment, is_kept):
    before = fr.load(live / "study.json")
    killed = extending(
        live, 24, f"import builtins, os, facrerand.cli, facrerand as fr\n{moment} = lambda *_, **__: os._exit(9)"
    )
    assert killed.communicate()[0] == "" and killed.returncode == 9
    after = fr.load(live / "study.json")
    assert after.cells[:24].tolist() == before.cells.tolist() and len(after.cells) == 24 + is_kept
    assert main(["extend", str(live / "study.json"), str(live / "24.csv")]) == is_kept
    assert not main(["verify", str(live / "study.json")])


def test_a_lock_that_is_never_freed_is_an_error_and_no_hang(live, monkeypatch, capsys):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.1)
    with locking.locked(live / "study.json"):
        assert main(["extend", str(live / "study.json"), str(live / "24.csv")]) == 1
    assert "still changing" in capsys.readouterr().err
