import builtins
import datetime
import errno
import json
import os
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, KINDS, ROOT, design_of, run_python, simulated_units, with_outcome

import facrerand as fr
from facrerand.record import sealing

pytestmark = pytest.mark.filterwarnings("ignore:Cells are unequal and the model omits")

ANALYSE_IN_A_NEW_PROCESS = """
import pathlib, pickle, sys
import facrerand as fr
for path in pathlib.Path(sys.argv[1]).glob("*.json"):
    assignment, outcomes = fr.load(path), pickle.loads(path.with_suffix(".outcomes").read_bytes())
    results = fr.Analysis("y ~ A*B + x1", outcomes, assignment).fit(draws=99, seed=1)
    again = assignment.design.assign(assignment.seed).cells
    answer = results.tidy(), str(results.summary()), str(assignment.summary()), again
    path.with_suffix(".answer").write_bytes(pickle.dumps(answer))
"""


def test_every_kind_of_design_gives_identical_results_in_a_new_process(tmp_path):
    assignments = {kind: design_of(kind).assign(seed=7) for kind in KINDS}
    for kind, assignment in assignments.items():
        assignment.save(tmp_path / f"{kind}.json")
        with_outcome(assignment).to_pickle(tmp_path / f"{kind}.outcomes")
    run_python(ANALYSE_IN_A_NEW_PROCESS, tmp_path)
    for kind, assignment in assignments.items():
        results = fr.Analysis("y ~ A*B + x1", with_outcome(assignment), assignment).fit(draws=99, seed=1)
        table, *texts, cells = pickle.loads((tmp_path / f"{kind}.answer").read_bytes())
        assert table.equals(results.tidy()) and np.array_equal(cells, assignment.cells)
        assert texts == [str(results.summary()), str(assignment.summary())]


def test_only_the_columns_that_the_design_used_are_kept(tmp_path):
    units = simulated_units(40).assign(when=pd.date_range("2020-01-01", periods=40), flag=lambda frame: frame["x3"] > 0)
    units = units.astype({"region": "category"}).assign(x1=units["x1"].drop(3))
    tiers = [fr.Tier("A", 0.5), fr.Tier("B", threshold=np.inf)]
    assignment = fr.Design(
        "~ A*B", "~ x1 + region + when + flag", units, id="id", missing="indicator", tiers=tiers
    ).assign(2**70)
    assignment.save(tmp_path / "study.json")
    loaded = fr.load(tmp_path / "study.json")
    expected = assignment.to_frame()[["id", "x1", "region", "when", "flag", "A", "B"]]
    pd.testing.assert_frame_equal(loaded.to_frame(), expected, check_dtype=False)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "study.json").read_bytes() and loaded.seed == 2**70


def test_loading_evaluates_and_unpickles_nothing(study, tmp_path, monkeypatch):
    study[0].save(tmp_path / "study.json")
    for owner, name in ((builtins, "eval"), (builtins, "exec"), (pickle, "loads"), (pickle, "load")):
        monkeypatch.setattr(owner, name, None)
    distances = fr.load(tmp_path / "study.json").distances()
    monkeypatch.undo()
    assert distances.equals(study[0].distances())


def test_the_version_1_file_still_opens():
    assignment = fr.load(FIXTURES / "study_v1.json")
    assert "".join(map(str, assignment.cells)) == "0231010010202003331212323020301201010300"
    assert assignment.distances()["distance"].tolist() == pytest.approx([0.61789832, 0.94878022, 1.47336458])
    assert np.array_equal(assignment.design.assign(assignment.seed).cells, assignment.cells)
    results = fr.Analysis("noise ~ A*B", simulated_units(40), assignment).fit(draws=99, seed=1)
    assert results.effects.tolist() == pytest.approx([0.52636861, 0.07166676, 0.39276236])


def test_saving_does_not_overwrite_unless_asked(small_design, tmp_path):
    path = tmp_path / "study.json"
    small_design.assign(seed=1).save(path)
    with pytest.raises(fr.FacrerandError, match="already exists"):
        small_design.assign(seed=2).save(path)
    assert fr.load(path).seed == 1
    small_design.assign(seed=2).save(path, overwrite=True)
    assert fr.load(path).seed == 2 and os.listdir(tmp_path) == ["study.json"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a file size limit")
def test_a_write_killed_halfway_leaves_the_old_file_whole(study, tmp_path):
    path = tmp_path / "study.json"
    study[0].save(path)
    before = path.read_bytes()
    code = f"""
import resource, signal
import facrerand as fr
assignment = fr.load({str(path)!r}).design.assign(seed=99)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) // 2},) * 2)
assignment.save({str(path)!r}, overwrite=True)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, timeout=60).returncode < 0
    assert [draft.stat().st_size for draft in tmp_path.glob(".*.tmp")] == [len(before) // 2]
    assert path.read_bytes() == before


def resealed(content, **changes):
    fields = {**json.loads(content), **changes}
    return json.dumps({**fields, "checksum": sealing._checksum(fields)})


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda content: content[: len(content) // 2], "damaged"),
        (lambda content: "", "damaged"),
        (lambda content: "[1, 2]", "not a saved study"),
        (lambda content: content.replace('"seed": "3"', '"seed": "4"'), "edited or damaged"),
        (lambda content: resealed(content, format_version=4), "newer format version 4.*Upgrade"),
        (lambda content: resealed(content, cell_of_unit=[0] * 48), "not hold a valid study"),
        (lambda content: resealed(content, thresholds=[1e-9] * 3), "over its threshold"),
        (lambda content: resealed(content, tiers=None), "not hold a valid study"),
    ],
)
def test_damaged_files(study, tmp_path, damage, message):
    path = tmp_path / "study.json"
    study[0].save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(fr.FacrerandError, match=message):
        fr.load(path)


def test_an_editor_may_reformat_the_file(study, tmp_path):
    path = tmp_path / "study.json"
    study[0].save(path)
    path.write_bytes(json.dumps(json.loads(path.read_text()), indent=4).replace("\n", "\r\n").encode("utf-8-sig"))
    assert np.array_equal(fr.load(path).cells, study[0].cells)


def saved(assignment, path):
    assignment.save(path)
    return fr.load(path), json.loads(path.read_text())["format_version"]


DAYS = pd.date_range("2024-01-01", periods=4, freq="70D")
# Four values of each type, and the format version that it needs.
COLUMNS = {
    "floats": ([0.5, 1.0, 1e300, -2.0], 1),
    "long numbers": ([2**63 - 1, 2**63 - 2, 0, 1], 1),
    "days": (DAYS, 1),
    "durations": (DAYS - DAYS[0], 1),
    "categories": (pd.Categorical(list("dcba"), categories=list("dcbae")), 1),
    "infinite labels": ([1, 2, -np.inf, np.inf], 2),
    "infinite categories": (pd.Categorical([1, 2, 3, np.inf]), 2),
    "infinity among words": (["a", "inf ", 3, -np.inf], 2),
    "summer and winter time": (DAYS.tz_localize("America/New_York"), 2),
    "a fixed offset": (DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))), 2),
    "ordered categories": (pd.Categorical(list("dcba"), categories=list("dcba"), ordered=True), 2),
    "bands": (pd.cut([1, 2, 3, 4], [0, 1, 2.5, 3, np.inf]), 2),
    "days as categories": (pd.Categorical(list(DAYS)), 2),
    "calendar days": (DAYS.date, 2),
    "times": ([datetime.time(hour, 30) for hour in range(4)], 2),
    "months": (DAYS.to_period("M"), 2),
    "decimals": ([Decimal(text) for text in ("1.10", "2", "0.3", "4")], 2),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_every_type_of_column_survives(name, tmp_path):
    values, version = COLUMNS[name]
    units = pd.DataFrame({"group": pd.Series(values).repeat(4).reset_index(drop=True)})
    assignment = fr.Design("~ A", None, units, blocks="group").assign(1)
    loaded, written = saved(assignment, tmp_path / "study.json")
    pd.testing.assert_frame_equal(loaded.to_frame(), assignment.to_frame(), check_dtype=False, check_exact=True)
    assert list(map(str, loaded.to_frame()["group"])) == list(map(str, units["group"])) and written == version


def test_an_infinite_level_survives(tmp_path):
    assignment = fr.Design("~ cap", None, simulated_units(16), levels={"cap": (5, np.inf)}).assign(1)
    loaded, version = saved(assignment, tmp_path / "study.json")
    assert loaded.design.cells["cap"].tolist() == [5, np.inf] and version == 2


@pytest.mark.parametrize("version", [1, 2])
def test_dates_across_a_change_of_clocks_are_a_covariate_after_loading(version, tmp_path):
    units = simulated_units(40).assign(when=pd.date_range("2024-01-01", periods=40, freq="7D", tz="America/New_York"))
    assignment, path = fr.Design("~ A", "~ when", units, id="id", tiers=0.5).assign(1), tmp_path / "study.json"
    assignment.save(path)
    if version == 1:  # As release 0.1.0 wrote it.
        data = json.loads(path.read_text())["data"]
        del data[1]["timezone"]
        path.write_text(resealed(path.read_text(), format_version=1, data=data))
    first, second = (
        fr.Analysis("noise ~ A + when", units[["id", "noise"]], each).fit(draws=19, seed=1, sampler="reference")
        for each in (assignment, fr.load(path))
    )
    assert first.tidy().equals(second.tidy())


@pytest.mark.parametrize("blocks, version", [("block", 1), (["block"], 1), (["block", "region"], 2)])
def test_only_several_block_columns_need_version_2(blocks, version, tmp_path):
    assignment = fr.Design("~ A*B", "~ x1", simulated_units(96), id="id", blocks=blocks, tiers=0.5).assign(1)
    loaded, written = saved(assignment, tmp_path / "study.json")
    assert written == version and str(loaded.summary()) == str(assignment.summary())
    assert np.array_equal(loaded.design.assign(1).cells, assignment.cells)
    assert loaded.to_frame()[blocks].equals(assignment.to_frame()[blocks])


def test_the_version_2_file_still_opens():
    assignment = fr.load(FIXTURES / "study_v2.json")
    frame = assignment.to_frame()
    assert "".join(map(str, assignment.cells)) == "011011000110110011000011"
    assert np.array_equal(assignment.design.assign(assignment.seed).cells, assignment.cells)
    assert frame.groupby(["cap", "site"], observed=True)["A"].sum().tolist() == [0] * 4
    assert frame["cap"].max() == np.inf and frame["site"].cat.ordered
    assert str(frame["when"].dt.tz) == "Europe/Paris" and frame["when"].dt.hour.eq(0).all()


def test_the_version_3_file_still_opens():
    frame = fr.load(FIXTURES / "study_v3.json").to_frame()
    first, second = (set(map(tuple, half[list("ABCDE")].to_numpy())) for _, half in frame.groupby("block"))
    assert second == {(-a, -b, c, d, e) for a, b, c, d, e in first} and len(first) == 8


def test_a_record_is_not_written_under_another_suffix(study, tmp_path):
    with pytest.raises(fr.FacrerandError, match="End its name in .json"):
        study[0].save(tmp_path / "study.xlsx")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_private_record_is_replaced_where_permissions_cannot_be_set(study, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    path = tmp_path / "study.json"
    path.touch(0o600)
    monkeypatch.setattr(os, "chmod", refuse)
    study[0].save(path, overwrite=True)
    assert fr.load(path).seed == 3 and path.stat().st_mode & 0o777 == 0o600
