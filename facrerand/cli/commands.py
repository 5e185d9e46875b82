"""What each command does, given its flags."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..allotment.extending import require_extendable
from ..allotment.new_units import new_table
from ..analysis.analysis import Analysis
from ..analysis.groups_only import GroupsOnly
from ..design.assignment import Assignment, contents_of
from ..design.design import Design
from ..design.loading import load
from ..errors import FacrerandError, counted, warn
from ..files import sheets
from ..files.locking import locked
from ..files.reader import as_frame
from ..files.writing import as_path, format_named_by, read_bytes, require_free, write_atomically
from ..formulas.spelling import names_in
from ..record import sealing
from ..record.sheet import sheet_content
from ..record.verification import redo_draw, require_descent, require_same_sheet
from ..tables.summary import SUFFIXES, Summary, Table
from .options import FORMATS
from .reports import report_of

_OFFICE = {".docx": "Word", ".xlsx": "Excel"}


def _reading(options: argparse.Namespace) -> dict[str, Any]:
    marks: dict[str | None, list[str]] = {}
    for name, more in options.na_values or ():
        marks.setdefault(name, []).extend(more)
    passed = ("sheet", "encoding", "decimal", "skiprows", "names", "guess")
    return {"na_values": marks or None, **{name: getattr(options, name) for name in passed}}


def _outputs(options: argparse.Namespace, names: Sequence[str], inputs: Sequence[str | None]) -> list[Path]:
    """Check every output before any work, so that a refusal costs nothing and loses nothing."""
    paths = [as_path(name) for name in names]
    taken = {as_path(name).resolve() for name in inputs if name is not None}
    for path in paths:
        if path.resolve() in taken:
            raise FacrerandError(f"{path} is named twice. Give each output a file of its own.")
        taken.add(path.resolve())
        require_free(path, options.overwrite)
    return paths


def _count(texts: list[str] | None) -> Any:
    """A flag's one whole number. Anything else is passed on, for `Design` to refuse."""
    return int(texts[0]) if isinstance(texts, list) and len(texts) == 1 and texts[0].isdecimal() else texts


def _whole_plots(texts: list[str] | None) -> Any:
    """Columns, or from entries such as school=A,B a mapping. A colon joins the columns of one kind of plot."""
    if not texts or not any("=" in text for text in texts):
        return texts
    pairs = (text.partition("=") for text in texts)
    return {tuple(key.split(":")): [name.strip() for name in names.split(",") if name] for key, _, names in pairs}


def _one_or_all(texts: list[str] | None) -> Any:
    return texts[0] if texts and len(texts) == 1 else texts


def _as_numbers(levels: list[str]) -> Sequence[Any]:
    """Only centre points need levels to be numbers. Otherwise they stay as typed."""
    with suppress(ValueError):
        return [int(level) if level.lstrip("+-").isdecimal() else float(level) for level in levels]
    return levels


def _design(options: argparse.Namespace) -> Design:
    data, blocks, whole_plots = options.data, options.blocks, _whole_plots(options.whole_plots)
    if data is None or (data.isdecimal() and not as_path(data).is_file()):
        data, blocks, whole_plots = data and int(data), _count(blocks), _count(whole_plots)
    else:
        plots = sum(whole_plots, ()) if isinstance(whole_plots, dict) else whole_plots or ()
        text = [options.id, *(blocks or ()), *(options.clusters or ()), *plots, *(options.crossed_blocks or ())]
        data = as_frame(data, text, names_in(options.balance), **_reading(options))
    passed = ("tiers", "id", "thresholds", "missing", "sizes", "generators", "runs", "resolution", "block_sizes")
    return Design(
        options.effects,
        options.balance,
        data,
        levels={name: _as_numbers(levels) if options.center_points else levels for name, levels in options.levels},
        blocks=blocks,
        clusters=_one_or_all(options.clusters),
        confound=_one_or_all(options.confound),
        center_points=options.center_points,
        whole_plots=whole_plots,
        whole_plot_factors=options.whole_plot_factors,
        crossed_blocks=options.crossed_blocks,
        **{name: getattr(options, name) for name in passed},
    )


def _plan(options: argparse.Namespace) -> None:
    if (options.effect_size is None) != (options.sd is None and options.risk is None):
        raise FacrerandError(
            "Power needs both --effect-size and --sd (or --risk). Give both, or neither for the summary alone."
        )
    design, tables = _design(options), []
    for size in options.effect_size or ():
        given = {
            name: getattr(options, name) for name in ("sd", "r2", "alpha", "power", "whole_plot_sd", "risk", "icc")
        }
        table = design.power(size, **given, waves=options.waves)
        try:
            if options.waves is None:
                table = pd.concat([table, design.sample_size(size, **given)], axis=1)
        except FacrerandError as error:
            warn(str(error))
        if design.criteria().empty:
            table = table.loc[:, ~table.columns.str.endswith("_complete")]
        tables.append(
            Table(f"To detect an effect of {size:g}" + f", in waves of {options.waves}" * bool(options.waves), table)
        )
    print(design.summary())
    if tables:
        facts = [("Test", f"two-sided, at level {options.alpha:g}"), ("detectable, n", f"for power {options.power:g}")]
        print(f"\n{Summary('Power and sample size', facts, tables, [])}")


def _assign(options: argparse.Namespace) -> None:
    paths = _sheet_and_record(options, [options.data])
    _write(_design(options).assign(options.seed, sampler=options.sampler), options, *paths)


def _fold(options: argparse.Namespace) -> None:
    paths = _sheet_and_record(options, [options.first, options.data])
    first, data, factors = load(options.first), None, options.factor
    plan = contents_of(first).plan
    if factors is not None:
        lists = ([text] if text in plan.cells.names else text.split(",") for text in factors)
        factors = [name.strip() for names in lists for name in names]
    if options.data is not None:
        data = as_frame(options.data, [plan.units.id_column], plan.variables, **_reading(options))
    _write(first.fold_over(factors, data=data, seed=options.seed, sampler=options.sampler), options, *paths)


def _extend(options: argparse.Namespace) -> None:
    record = as_path(options.record)
    sheets_to_write = _outputs(options, [options.out] if options.out else [], [options.record, options.data])
    read_bytes(record)  # A wrong path must not leave a lock file behind.
    with locked(record):
        earlier = load(record)
        require_extendable(contents_of(earlier).plan)
        table = new_table(contents_of(earlier), options.data, **_reading(options))
        assignment = earlier.extend(table, seed=options.seed)
        assigned = contents_of(assignment)
        # Other columns of the new table are not on record, and would be blank for the earlier units.
        columns = options.columns or list(contents_of(earlier).plan.data)
        contents = [sheet_content(assigned, path, columns) for path in sheets_to_write]
        # No cell is shown until it is on record, or a wave that was lost could be drawn again.
        assignment.save(record, overwrite=True)
        plan = assigned.plan
        shown = [name for name in (plan.units.id_column, *plan.units.group_columns, *plan.cells.names) if name]
        print(assigned.frame()[shown].tail(len(table)).to_string(index=False))
        print(f"\nWave {len(plan.waves):,} is in {record}, which now has {counted(len(plan.data), 'unit')}.")
        print(f"Checksum: {assignment.checksum}", flush=True)
        for path, content in zip(sheets_to_write, contents):
            write_atomically(path, content, options.overwrite)
            print(f"Wrote the sheet {path}, with all the waves.")


def _sheet_and_record(options: argparse.Namespace, inputs: Sequence[str | None]) -> list[Path]:
    paths = _outputs(options, [options.out, options.record], inputs)
    sealing.require_record_name(paths[1])
    return paths


def _write(assignment: Assignment, options: argparse.Namespace, sheet: Path, saved: Path) -> None:
    content = sheet_content(contents_of(assignment), sheet, options.columns)
    # The record goes first: a sheet without its record could be used and never analysed.
    assignment.save(saved, overwrite=options.overwrite)
    write_atomically(sheet, content, options.overwrite)
    print(f"{assignment.summary()}\n\nWrote the sheet {sheet} and the record {saved}.")


def _format(asked: str | None, path: Path | None) -> str:
    """The format to write, which is never one that the file's suffix contradicts."""
    named = format_named_by(path) if path else None
    if path and path.suffix.lower() in _OFFICE:
        named = _OFFICE[path.suffix.lower()]
    if named is not None and named not in (*FORMATS, *_OFFICE.values()):
        raise FacrerandError(f"Cannot write {path} in the format that it names. Use {', '.join(SUFFIXES)}.")
    if asked and named and asked != named:
        raise FacrerandError(f"--format is {asked}, and {path} names {named}. Leave out --format, or rename the file.")
    return asked or named or "text"


def _analysis(options: argparse.Namespace) -> Analysis:
    roles = {
        name: getattr(options, name) for name in ("factors", "blocks", "clusters", "family", "weights", "freq_weights")
    }
    received = dict(options.received or ())
    roles |= {"whole_plots": _whole_plots(options.whole_plots), "received": received, "missing": options.missing}
    if options.record is None:
        if as_path(options.data).suffix.lower() == ".json":
            raise FacrerandError(f"{options.data} is named like a record. Give the table of outcomes after it.")
        assignment, ids, text = None, None, [*(options.blocks or ()), *(options.clusters or ())]
    else:
        assignment = load(options.record)
        plan = contents_of(assignment).plan
        ids, text = plan.units.ids, plan.label_columns
    data = as_frame(
        options.data,
        text,
        [*names_in(options.formula), *filter(None, [options.weights, options.freq_weights]), *received.values()],
        ids,
        **_reading(options),
    )
    return Analysis(options.formula, data, assignment, levels=dict(options.levels) or None, **roles)


def _analyze(options: argparse.Namespace) -> None:
    paths = _outputs(options, [options.out] if options.out else [], [options.data, options.record])
    form = _format(options.format, paths[0] if paths else None)
    analysis = _analysis(options)
    passed = ("draws", "seed", "null", "se", "alpha", "alternative", "sampler", "method")
    results = analysis.fit(n_jobs=options.jobs, **{name: getattr(options, name) for name in passed})
    if isinstance(results, GroupsOnly) and form == "csv" and not options.table:
        raise FacrerandError("A model with no factor has no table of effects. Use another --format.")
    report = report_of(results, options, alone=form == "csv")
    if form in _OFFICE.values():
        report.save(paths[0], overwrite=options.overwrite)
        return
    if form == "csv":
        text = sheets.as_csv(report.to_frame().reset_index()).replace("\r\n", "\n")
        if options.seed is None and options.method != "asymptotic":
            print(f"facrerand: the draws used --seed {results.seed}", file=sys.stderr)
    else:
        text = getattr(report, f"as_{form}")().rstrip("\n") + "\n"
    if paths:
        write_atomically(paths[0], text.encode("utf-8"), options.overwrite)
    else:
        print(text, end="")


def _verify(options: argparse.Namespace) -> None:
    assignment = load(options.record)
    assigned, count = contents_of(assignment), len(assignment.design.criteria())
    meets = ", and the assignment meets its cell sizes" + f" and all {count} constraints" * bool(count)
    print(f"The checksum matches{meets * (not assigned.plan.grows)}.")
    print(f"Checksum: {assignment.checksum}")
    print(redo_draw(assigned, options.record))
    if options.data and as_path(options.data).suffix.lower() == ".json":
        n_waves = require_descent(assigned, contents_of(load(options.data)), options.data)
        print(f"{options.data} is this study as it stood after wave {n_waves:,}.")
    elif options.data:
        require_same_sheet(assigned, options.data, options.data, **_reading(options))
        print(f"{options.data} holds the same assignment.")


COMMANDS = {"plan": _plan, "assign": _assign, "extend": _extend, "fold": _fold, "analyze": _analyze, "verify": _verify}
