"""What can be typed: the commands, their flags, and how each flag's text is read."""

import argparse
import csv
import re
from collections.abc import Sequence
from typing import NoReturn

from ..version import __version__

FORMATS = ("text", "html", "latex", "markdown", "csv")
_NEGATIVE_LIST = re.compile(r"-[\d.]+(,-?[\d.]+)+")
# By command, abbreviations that named one flag in an earlier release, and would now name several.
_FOR_BLOCKS = dict.fromkeys(("--bl", "--blo", "--bloc", "--block"), "--blocks")
_ABBREVIATIONS = {
    "plan": _FOR_BLOCKS | {"--i": "--id"},
    "assign": {"--r": "--record", "--re": "--record", "--c": "--clusters"} | _FOR_BLOCKS,
    "analyze": {"--b": "--blocks", "--c": "--clusters", "--fa": "--factors", "--w": "--whole-plots"}
    | dict.fromkeys(("--m", "--me"), "--method")
    | {"--l": "--levels", "--sh": "--sheet"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"facrerand: error: {message}. See '{self.prog} --help'.\n")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers separated by commas; got {text!r}") from None


def _sizes(text: str) -> list[float] | str:
    return text if ":" in text else _numbers(text)


def _counts(text: str) -> list[float]:
    return [int(each) if each.is_integer() else each for each in _numbers(text)]


def _levels(text: str) -> tuple[str, list[str]]:
    name, equals, levels = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected a factor and its levels, as in A=low,high; got {text!r}")
    return name.strip(), [level.strip() for level in levels.split(",")]


def _pair(text: str) -> tuple[str, str]:
    factor, equals, column = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected two names joined by =, as in A=took_a or N=Nitrogen; got {text!r}")
    return factor.strip(), column.strip()


def _names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True)) if name.strip()]


def _skiprows(text: str) -> int | list[int]:
    try:
        return [int(part) for part in _names(text)] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number of rows, or rows with commas; got {text!r}") from None


def _na_values(text: str) -> tuple[str | None, list[str]]:
    name, equals, marks = text.partition("=")
    return (name.strip(), _names(marks)) if equals else (None, _names(text))


def _optional(positional: argparse.Action) -> None:
    """With nargs="?", argparse would not find a second file that comes after a flag."""
    positional.required = False


def _add_design_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "data", nargs="?", help="a table with a row for each unit, or a number of runs (one replicate)"
    )
    command.add_argument("--effects", required=True, help="such as '~ (A+B+C)^2'")
    command.add_argument("--balance", help="such as '~ age + income'; leave out for complete randomization")
    command.add_argument("--id", help="the column that identifies units")
    command.add_argument("--tiers", type=_numbers, default=[0.01, 0.1], help="acceptance by order (0.01,0.1)")
    command.add_argument("--sizes", type=_sizes, help="counts or proportions for the cells, with commas; or as in 1:2")
    command.add_argument("--block-sizes", type=_counts, help="make an allocation list of permuted blocks, such as 4,8")
    command.add_argument("--generators", help="such as 'E = A:B:C:D'")
    command.add_argument("--runs", type=int, help="choose the best fraction with so many runs in a replicate")
    command.add_argument("--resolution", type=int, help="choose the smallest fraction with this resolution")
    command.add_argument(
        "--confound", action="append", help="such as A:B:C, auto or partial; or repeat it, once for each replicate"
    )
    command.add_argument("--center-points", type=int, default=0, help="how many of the runs are centre points")
    command.add_argument("--whole-plot-factors", type=_names, action="extend", help="those set once for a whole plot")
    command.add_argument("--crossed-blocks", type=_names, action="extend", help="two columns, such as person,period")
    command.add_argument("--thresholds", default="auto", help="auto, chi2 or empirical")
    command.add_argument("--missing", default="raise", help="raise or indicator")


def _add_group_flags(command: argparse.ArgumentParser, counts: str = "") -> None:
    command.add_argument("--levels", type=_levels, action="append", default=[], help="A=low,high; one for each factor")
    command.add_argument(
        "--blocks", action="append", help=f"a column of groups to randomize within{counts}; may repeat"
    )
    command.add_argument("--clusters", action="append", help="the column of groups to assign whole; may repeat")
    command.add_argument(
        "--whole-plots",
        action="append",
        help=f"school=A,B gives those groups these factors whole; or only a column{counts}",
    )


def _add_sheet_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", required=True, help="the assignment sheet to write: .csv, .tsv or .xlsx")
    command.add_argument(
        "--columns", type=_names, action="extend", help="the sheet's columns besides the id and the factors (all)"
    )
    command.add_argument("--record", required=True, help="the study's record to write: .json")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="facrerand", description="Design, rerandomize and analyse factorial experiments.")
    parser.add_argument("--version", action="version", version=f"facrerand {__version__}")
    commands = parser.add_subparsers(required=True, dest="command", metavar="{plan,assign,extend,fold,analyze,verify}")

    plan = commands.add_parser("plan", help="print a design's summary, its power and its sample size")
    assign = commands.add_parser("assign", help="draw an assignment; write its sheet and its record")
    for command in (plan, assign):
        _add_design_flags(command)
        _add_group_flags(command, counts=", or with a number of runs their count")
    _add_sheet_flags(assign)
    plan.add_argument("--effect-size", type=_numbers, help="the sizes to detect, with commas")
    plan.add_argument("--sd", type=float, help="the outcome's standard deviation within a cell")
    plan.add_argument("--risk", type=float, help="in place of --sd, a binary outcome's chance at the low level")
    plan.add_argument("--whole-plot-sd", type=float, help="that of the noise which a whole plot's units share")
    plan.add_argument("--r2", type=float, default=0, help="the share of variance that the covariates explain (0)")
    plan.add_argument("--icc", type=float, help="with clusters, the correlation of two rows in one")
    plan.add_argument("--waves", type=int, help="plan for units that arrive so many at a time")
    plan.add_argument("--alpha", type=float, default=0.05, help="the test's level (0.05)")
    plan.add_argument("--power", type=float, default=0.8, help="the power to reach (0.8)")

    extend = commands.add_parser("extend", help="assign one more wave of units, and add it to the record")
    extend.add_argument("record", help="the study's record, which is updated in place")
    extend.add_argument("data", help="a table of the new units alone")
    extend.add_argument("--out", help="also write a sheet of all the units so far: .csv, .tsv or .xlsx")
    extend.add_argument("--columns", type=_names, action="extend", help="the sheet's columns, as for assign")
    extend.add_argument("--seed", type=int, help="by default one is drawn; never choose it in a live trial")
    extend.add_argument("--overwrite", action="store_true", help="replace the sheet if it exists")

    fold = commands.add_parser("fold", help="follow a fraction with its mirror image; write both halves")
    fold.add_argument("first", help="the record of the first half")
    _optional(fold.add_argument("data", help="the second half's units, unless the design was a number of runs"))
    fold.add_argument("--factor", action="append", help="the factor to reverse, or several with commas (all)")
    _add_sheet_flags(fold)

    analyze = commands.add_parser("analyze", help="test the effects, given the outcomes and any record")
    analyze.add_argument("record", help="the record that assign wrote; leave it out if the study has none")
    _optional(analyze.add_argument("data", help="a table with the outcomes, and the ids or else the factors"))
    analyze.add_argument("--factors", type=_names, action="extend", help="with no record, the randomized columns")
    _add_group_flags(analyze)
    analyze.add_argument("--formula", required=True, help="such as 'score ~ (A+B+C)^2 + age'")
    analyze.add_argument("--family", help="binomial or poisson; by default the model is linear")
    analyze.add_argument("--weights", help="a column of sampling weights")
    analyze.add_argument("--freq-weights", help="a column that counts the units which each row stands for")
    analyze.add_argument("--received", type=_pair, action="append", help="A=took_a, for effects of take-up; may repeat")
    analyze.add_argument("--missing", default="raise", help="for gaps in covariates: raise or indicator")
    analyze.add_argument("--attrition", action="store_true", help="add the tests of who is missing")
    analyze.add_argument("--bounds", action="store_true", help="add Lee's bounds, for outcomes that are missing")
    analyze.add_argument("--scale", help="difference, ratio or odds_ratio; or response, for the means alone")
    analyze.add_argument("--anova", action="store_true", help="add the analysis of variance")
    analyze.add_argument("--variance-components", action="store_true", help="add a variance for each kind of group")
    analyze.add_argument("--means", action="append", default=[], help="add the means of A, or A:B; may repeat")
    analyze.add_argument("--contrast", action="append", default=[], help="add contrasts of A, or A:B; may repeat")
    analyze.add_argument("--by", help="give the contrasts and the analysis of variance at each level of this")
    analyze.add_argument("--kind", help="of the contrasts: control, pairwise, poly, amce, best or lowest (control)")
    analyze.add_argument("--value", type=float, help="test the contrasts against this margin, and not no effect")
    analyze.add_argument("--table", action="store_true", help="for a paper: only the tables asked for, or the effects")
    analyze.add_argument("--label", type=_pair, action="append", default=[], help="with --table, as in N=Nitrogen")
    analyze.add_argument("--stars", action="store_true", help="with --table, mark small p-values")
    analyze.add_argument("--show", type=_names, action="extend", help="with --table: se, ci, p or p_adjusted (se)")
    analyze.add_argument("--format", choices=FORMATS, help="by default, from the name of --out, or text")
    analyze.add_argument("--out", help="a file to write in place of printing")
    analyze.add_argument("--draws", type=int, default=1999, help="assignments to draw (1999)")
    analyze.add_argument("--null", default="effect", help="effect or sharp")
    analyze.add_argument("--se", default="HC2", help="HC2, classical or design")
    analyze.add_argument("--method", default="randomization", help="randomization or asymptotic")
    analyze.add_argument("--alpha", type=float, default=0.05, help="intervals have level 1 - alpha (0.05)")
    analyze.add_argument("--alternative", default="two-sided", help="two-sided, greater or less")
    analyze.add_argument("--jobs", type=int, default=-1, help="workers (all cores)")

    verify = commands.add_parser("verify", help="check a record's criterion, and redo its draw from the seed")
    verify.add_argument("record", help="the record that assign wrote")
    verify.add_argument("data", nargs="?", help="an assignment sheet, or an earlier record, to compare with it")

    for command in (assign, fold, analyze):
        command.add_argument("--seed", type=int, help="by default one is drawn, and printed")
        command.add_argument("--sampler", default="auto", help="auto, reference, fast or walk")
        command.add_argument("--overwrite", action="store_true", help="replace files that exist")
    for command in (plan, assign, extend, fold, analyze, verify):
        command.add_argument("--sheet", help="the worksheet to read, in a workbook with several")
        command.add_argument("--encoding", help="the table's code page, if it is not UTF-8")
        command.add_argument("--decimal", help="the table's decimal mark, if it is in doubt")
        command.add_argument("--skiprows", type=_skiprows, help="3 skips three rows; 1,2 or 17, skips those, from 0")
        command.add_argument("--names", type=_names, help="the columns' names, with commas, if there is no header")
        command.add_argument(
            "--no-guess", dest="guess", action="store_false", help="take every row under the first for a unit"
        )
        command.add_argument(
            "--na-values", type=_na_values, action="append", help="marks for missing: 99,refused or age=999"
        )
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    if arguments and arguments[0] in _ABBREVIATIONS:
        parts, full = (argument.partition("=") for argument in arguments), _ABBREVIATIONS[arguments[0]]
        arguments = [full.get(flag, flag) + equals + value for flag, equals, value in parts]
    # argparse takes a list that starts with a minus sign for a flag.
    arguments = [f" {each}" if _NEGATIVE_LIST.fullmatch(each) else each for each in arguments]
    options = _parser().parse_args(arguments)
    if options.command == "analyze" and options.data is None:
        options.record, options.data = None, options.record
    return options
