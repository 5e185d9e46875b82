"""Effects or contrasts with their intervals, which for ratios is a forest plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..analysis.results import FACTS, FOOTNOTES, HAS_ITS_SCALE, NAMES, Results, findings_of
from ..errors import FacrerandError
from ..formulas.from_r import explaining_arguments
from ..report.findings import Findings
from ..report.journal import OUTCOME
from ..report.names import Labels, Names
from ..report.scales import is_ratio, measure, outcome_on
from ..report.take_up import EFFECTS, OF_TAKE_UP
from ..tables import numbers
from .canvas import Canvas, row_labels, rows_height
from .style import COLOURS, GREY, require
from .text import literal
from .wording import named_effects, sign_notes, stratum_notes, verdict_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Panel(NamedTuple):
    """`rows` has each row's printed name. `what` names the estimates, unless they are plain effects."""

    table: pd.DataFrame
    rows: dict[str, str]
    what: str
    outcome: str
    on_logs: bool
    alpha: float
    is_one_sided: bool
    findings: Findings | None = None


@explaining_arguments
def effects(
    results: Results | pd.DataFrame | Mapping[str, Results | pd.DataFrame],
    *,
    scale: str | None = None,
    labels: Labels = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Estimates with their intervals, from a fit or from a table of contrasts. An arrow marks an unbounded end.

    Several outcomes, or a mapping from names to fits, get a panel each. `scale` is as in `Results.tidy`. Ratios make
    a forest plot, on a logarithmic axis.
    """
    given, names = dict(results) if isinstance(results, Mapping) and results else {"": results}, Names(labels)
    panels = [_panel(each, scale, names) for each in given.values()]
    named = {label: text for panel in panels for label, text in panel.rows.items()}
    row_names = row_labels(named.values())
    canvas = Canvas(ax, 4.8 if len(given) == 1 else 2.8, rows_height(row_names), columns=len(given))
    notes = []
    for axes, name, panel in zip(canvas.panels, given, panels):
        own = _notes_on(panel.findings, named, names) + _draw(axes, panel, list(named))
        notes += [f"{names(name)}: {each}" if len(given) > 1 and "outcome" in each else each for each in own]
        what = {"": "Effect", OF_TAKE_UP: "Effect of take-up"}.get(panel.what, panel.what)
        if len(given) == 1 or name != panel.outcome:  # Otherwise the panel's title names the outcome.
            what += f" {'for' if what == panel.what else 'on'} {literal(names.term(panel.outcome))}"
        axes.set_xlabel(f"{what}, with {numbers.confidence(panel.alpha)} interval")
        if len(given) > 1:
            axes.legend(title=literal(names.term(name)))
    canvas.label_rows(row_names)
    return canvas.finish(dict.fromkeys(notes))


def _panel(given: object, scale: str | None, names: Names) -> _Panel:
    if isinstance(given, pd.DataFrame) and FOOTNOTES in given.attrs and {"p_value", "conf_low"} <= set(given):
        if scale is not None:
            raise FacrerandError(HAS_ITS_SCALE)
        return _panel_of_table(given, names)
    require(given, Results)
    findings = findings_of(given, scale)  # type: ignore[arg-type]
    model, settings = findings.model, findings.settings
    return _Panel(
        table=findings.effects,
        rows=named_effects(findings, names),
        what=OF_TAKE_UP if model.study.received else measure(model, findings.scale).capitalize(),
        outcome=outcome_on(model, findings.scale),
        on_logs=is_ratio(findings.scale),
        alpha=settings.alpha,
        is_one_sided=settings.alternative != "two-sided",
        findings=findings,
    )


def _panel_of_table(table: pd.DataFrame, names: Names) -> _Panel:
    notes, facts, plain = table.attrs[FOOTNOTES], table.attrs[FACTS], table.attrs.get(NAMES, {})
    what = facts.get(EFFECTS, "")
    return _Panel(
        table=table,
        rows={
            row: names.in_text(plain[row]) if row in plain and row not in names else names.term(row)
            for row in table.index
        },
        what=what,
        outcome=facts[OUTCOME],
        on_logs="ratio" in what.lower() and not what.startswith("Log"),
        alpha=round(1 - float(notes["level"].rstrip("%")) / 100, 10),
        is_one_sided=notes["test"].startswith("one-sided"),
    )


def _notes_on(findings: Findings | None, named: Mapping[str, str], names: Names) -> list[str]:
    if findings is None:
        return []
    has_interactions = any(":" in each for each in findings.effects.index)
    ratios = ["An interaction is a ratio of ratios."] * (is_ratio(findings.scale) and has_interactions)
    return [*sign_notes(findings, named, named, names), *stratum_notes(findings, names), *ratios]


def _draw(ax: "Axes", panel: _Panel, rows: list[str]) -> list[str]:
    """Returns the notes that it needs."""
    table, on_logs = panel.table.rename(index=rows.index), panel.on_logs
    numeric = ["estimate", "conf_low", "conf_high"]
    with np.errstate(divide="ignore"):
        places = np.log(table[numeric]) if on_logs else table[numeric]
    values = np.append(places, 0)
    values = values[np.isfinite(values)]
    # An open end needs room to be seen as a long line.
    margins = np.where(np.isinf(places[["conf_low", "conf_high"]]).any(), 0.35, 0.08) * (np.ptp(values) or 1)
    left, right = (np.exp if on_logs else np.array)([values.min() - margins[0], values.max() + margins[1]])
    if on_logs:
        _ratio_axis(ax, left, right)
    ax.axvline(float(on_logs), color=GREY, lw=0.8)
    for rejected, part in table.groupby(table["p_value"] <= panel.alpha):
        colour = COLOURS[0] if rejected else GREY
        ax.hlines(part.index, part["conf_low"].clip(lower=left), part["conf_high"].clip(upper=right), color=colour)
        label, points = (
            verdict_at(panel.alpha, panel.is_one_sided, bool(rejected)),
            part["estimate"].where(np.isfinite(places["estimate"])),
        )
        ax.plot(points, part.index, "o", color=colour, mfc=colour if rejected else "white", label=label)
        for column, edge, arrow in (("conf_low", left, "<"), ("conf_high", right, ">")):
            unbounded = part.index[np.isinf(places.loc[part.index, column])]
            if len(unbounded):
                ax.plot([edge] * len(unbounded), unbounded, arrow, color=colour, clip_on=False)
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    return ["A row with no point has no finite estimate."] * (not np.isfinite(places["estimate"]).all())


def _ratio_axis(ax: "Axes", left: float, right: float) -> None:
    """Plain numbers, and not powers of ten."""
    from matplotlib import ticker

    ax.set_xscale("log")
    steps = (1,) if right / left > 300 else (1, 2, 5) if right / left > 6 else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set_major_locator(
        ticker.LogLocator(subs=steps) if right / left > 2.5 else ticker.MaxNLocator(6, steps=[1, 2, 5])
    )
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
