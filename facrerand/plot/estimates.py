"""Figures of the estimated effects: with their intervals, by size, and against their null distribution."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..analysis.effect_sizes import EffectSizes, effect_sizes
from ..analysis.results import Results, findings_of
from ..errors import FacrerandError, suggestion
from ..report.findings import Findings
from ..report.scales import is_ratio, measure
from ..tables import numbers
from .canvas import LINE, Canvas, row_labels, rows_height
from .style import COLOURS, GREY, PALE, require
from .text import decimals_for, inches, literal, most_lines, numeral, shrink, wrapped
from .wording import curvature_notes, named_effects, outcome_name, percent, sign_notes, stratum_notes, verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

_MOST_LABELS = 12
# In inches: wider than the gap between the lines of one name.
_LABEL_GAP = 0.12
_MARGINS = (("me", "--", COLOURS[1]), ("sme", ":", COLOURS[2]))


def effects(results: Results, *, scale: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Estimates with their intervals. An arrow marks an unbounded end.

    `scale` is as in `Results.tidy`. Ratios make a forest plot, on a logarithmic axis.
    """
    require(results, Results)
    findings = findings_of(results, scale)
    table, names = findings.effects.reset_index(), named_effects(findings)
    labels, on_logs = row_labels(names.values()), is_ratio(findings.scale)
    canvas = Canvas(ax, 4.8, rows_height(labels))
    ax, numeric = canvas.ax, ["estimate", "conf_low", "conf_high"]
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
    for rejected, part in table.groupby(table["p_value"] <= findings.settings.alpha):
        colour = COLOURS[0] if rejected else GREY
        ax.hlines(part.index, part["conf_low"].clip(lower=left), part["conf_high"].clip(upper=right), color=colour)
        label, points = verdict(findings, bool(rejected)), part["estimate"].where(np.isfinite(places["estimate"]))
        ax.plot(points, part.index, "o", color=colour, mfc=colour if rejected else "white", label=label)
        for column, edge, arrow in (("conf_low", left, "<"), ("conf_high", right, ">")):
            rows = part.index[np.isinf(places.loc[part.index, column])]
            if len(rows):
                ax.plot([edge] * len(rows), rows, arrow, color=colour, clip_on=False)
    canvas.label_rows(labels)
    what = measure(findings.model, findings.scale).capitalize()
    what = f"{what} for" if what else f"Effect {'of take-up ' * bool(findings.model.study.received)}on"
    ax.set(xlim=(left, right), xlabel=f"{what} {outcome_name(findings)}, with {percent(findings)} interval")
    notes = [*sign_notes(findings, names, names), *stratum_notes(findings)]
    notes += ["An interaction is a ratio of ratios."] * (on_logs and any(":" in name for name in names))
    notes += ["A row with no point has no finite estimate."] * (not np.isfinite(places["estimate"]).all())
    return canvas.finish(notes)


def _ratio_axis(ax: "Axes", left: float, right: float) -> None:
    """Plain numbers, and not powers of ten."""
    from matplotlib import ticker

    ax.set_xscale("log")
    steps = (1,) if right / left > 300 else (1, 2, 5) if right / left > 6 else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps) if right / left > 2.5 else ticker.MaxNLocator(6))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def pareto(results: Results, *, ax: "Axes | None" = None) -> "Axes":
    """The factorial effects as bars, largest first, each with its signed value. Significant ones are dark.

    A fit with no residual also has Lenth's margins. A split plot has a group of bars for each stratum.
    """
    require(results, Results)
    findings, strata = findings_of(results), effect_sizes(results)
    parts = [each.table.sort_values("estimate", key=abs, ascending=False, kind="stable") for each in strata]
    table, names = pd.concat(parts), named_effects(findings)
    labels = row_labels(names[effect] for effect in table.index)
    canvas = Canvas(ax, 4.8, rows_height(labels))
    ax, rows = canvas.ax, pd.Series(range(len(table)), index=table.index)
    for significant, part in table.groupby("significant"):
        colour, label = COLOURS[0] if significant else PALE, verdict(findings, bool(significant))
        ax.barh(rows[part.index], part["estimate"].abs(), 0.7, color=colour, label=label)
    # The values stand in a column of their own, where no margin can cross them.
    beside: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "center", "size": "small"}
    decimals = decimals_for(min(each.table["estimate"].abs().max() for each in strata))
    for row, value in enumerate(table["estimate"]):
        ax.text(1.01, row, numeral(value, decimals, "+"), **beside)
    for each, part in zip(strata, parts):
        own = rows[part.index]
        if own.min():
            ax.axhline(own.min() - 0.5, color="black", lw=0.8)
        if each.lenth is not None and each.error is None:
            for name, style, colour in _MARGINS:
                label = (
                    "" if f"Lenth's {name.upper()}" in ax.get_legend_handles_labels()[1] else f"Lenth's {name.upper()}"
                )
                steps = np.add.outer(own.to_numpy(), [-0.5, 0.5]).ravel()
                ax.plot((each.lenth[name] * part["spread"]).repeat(2), steps, ls=style, color=colour, label=label)
    canvas.label_rows(labels)
    ax.set(xlim=(0, None), xlabel=f"Absolute effect on {outcome_name(findings)}")
    notes = ["Whole-plot effects are above the line, and subplot effects below. Each has its own noise."]
    notes *= len(strata) > 1
    return canvas.finish([*sign_notes(findings, table.index, table.index), *notes, *curvature_notes(findings)])


def half_normal(results: Results, *, ax: "Axes | None" = None) -> "Axes":
    """Sizes of effects against half-normal quantiles, with Lenth's margins. Noise follows the line.

    Where the fit has standard errors, they give a second line. A split plot has a panel for each stratum.
    """
    require(results, Results)
    findings, strata = findings_of(results), effect_sizes(results)
    names = [_worth_naming(each) for each in strata]
    needed = max(sum(LINE * most_lines([text]) + _LABEL_GAP for text in each) for each in names)
    canvas = Canvas(ax, 5.0, max(3.8 if len(strata) == 1 else 2.6, needed), rows=len(strata))
    labels = []
    for panel, each, texts in zip(canvas.panels, strata, names):
        _draw_half_normal(panel, findings, each)
        labels.append(_name_points(panel, each.table.loc[texts.index], texts))
    shown = [effect for each in strata for effect in each.table.index]
    notes = [*sign_notes(findings, (), shown), *curvature_notes(findings)]
    if findings.model.joint_effects:
        notes.append("Effects of one term are correlated, so the lines are only a rough guide.")
    canvas.finish(notes)
    for panel, own in zip(canvas.panels, labels):
        _keep_apart(own, canvas.area(panel)[1])
    return canvas.ax


def _worth_naming(sizes: EffectSizes) -> pd.Series:
    table = sizes.table
    chosen = table["significant"] | (table["size"] > (0 if sizes.lenth is None else sizes.lenth["me"]))
    chosen |= table.index == table.index[-1]
    names = table.index[chosen][-_MOST_LABELS:]
    return pd.Series([wrapped(literal(name), 30) for name in names], index=names)


def _draw_half_normal(ax: "Axes", findings: Findings, sizes: EffectSizes) -> None:
    table = sizes.table
    right, top = table["quantile"].max() * 1.05, table["size"].max()
    if sizes.lenth is not None:
        pse = sizes.lenth["pse"]
        ax.plot([0, right], [0, right * pse], color=GREY, lw=1, label=f"noise (PSE {pse:.3g})")
        # With few effects the margins are huge, and making room for them would flatten the points.
        ceiling = 3 * max(top, sizes.error or 0)
        for name, style, colour in _MARGINS:
            margin = sizes.lenth[name]
            label = f"{name.upper()} {margin:.3g}" + " (far above)" * bool(margin > ceiling)
            ax.axhline(margin, ls=style, color=colour, label=label)
            top = max(top, margin) if margin <= ceiling else top
    if sizes.error is not None:
        label = f"noise (standard error {sizes.error:.3g})"
        ax.plot([0, right], [0, right * sizes.error], color="black", lw=1, ls="-.", label=label)
        top = max(top, right * sizes.error)
    for significant, part in table.groupby("significant"):
        face, label = COLOURS[0] if significant else "white", verdict(findings, bool(significant))
        ax.plot(part["quantile"], part["size"], "o", color=COLOURS[0], mfc=face, clip_on=False, label=label, zorder=4)
    scaled = ", scaled to equal precision" * bool((table["spread"] > 1 + 1e-9).any())
    ax.set(xlim=(0, right), ylim=(0, 1.08 * top or 1), xlabel="Half-normal quantile")
    ax.set_ylabel(f"Absolute effect on {outcome_name(findings)}{scaled}")
    ax.legend(title=literal(sizes.stratum.capitalize() if sizes.stratum.endswith("plots") else sizes.stratum))


def _name_points(ax: "Axes", points: pd.DataFrame, texts: pd.Series) -> list["Annotation"]:
    """Names go to the right of the plot, where they can hide no point, with a thread to their own."""
    thread = {"arrowstyle": "-", "color": "#bbbbbb", "lw": 0.6, "relpos": (0, 0.5), "patchA": None}
    style: dict[str, Any] = {"textcoords": "axes fraction", "va": "center", "arrowprops": thread}
    return [
        ax.annotate(text, (quantile, size), (1.04, size / ax.get_ylim()[1]), **style)
        for text, quantile, size in zip(texts, points["quantile"], points["size"])
    ]


def _keep_apart(labels: list["Annotation"], height: float) -> None:
    """Move labels, which come lowest first, up until they are clear of each other, and then down into the plot."""
    from matplotlib.text import Text

    # An annotation's own extent would count its thread.
    bare = [Text(text=each.get_text(), fontproperties=each.get_fontproperties(), figure=each.figure) for each in labels]
    heights = np.array([inches(text)[1] + _LABEL_GAP for text in bare]) / height
    shrink(labels, 1 / heights.sum())
    heights /= max(1, heights.sum())
    packed = heights.cumsum() - heights / 2
    lifts = np.maximum.accumulate(np.array([label.xyann[1] for label in labels]) - packed)
    for label, place in zip(labels, packed + lifts.clip(0, max(0, 1 - heights.sum()))):
        label.xyann = (label.xyann[0], place)


def null_distribution(results: Results, effect: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """One effect's t over the draws, with the observed value. By default, the first effect's."""
    require(results, Results)
    findings, table = findings_of(results), results.tidy()
    effect = table.index[0] if effect is None else effect
    if effect not in table.index:
        raise FacrerandError(f"{effect!r} is not an effect in these results. {suggestion(effect, table.index)}")
    draws, (observed, p_value) = (results.null_distribution[effect], table.loc[effect, ["statistic", "p_value"]])
    # A few wild draws, common with tiny cells, would squeeze the rest into one bar.
    finite = draws[np.isfinite(draws)].abs()
    reach = max(1.5 * finite.quantile(0.99), 1e-6) if len(finite) else 1.0
    edge = float(np.clip(observed, -50 * reach, 50 * reach))
    canvas = Canvas(ax, 5.8, 2.7)
    ax = canvas.ax
    ax.hist(draws.clip(-reach, reach), bins=51, range=(-reach, reach), color=COLOURS[5], label=f"{len(draws):,} draws")
    ax.axvline(edge, color=COLOURS[1], lw=2, label=f"observed t = {observed:.2f} (p-value {numbers.p_value(p_value)})")
    if findings.settings.alternative == "two-sided":
        ax.axvline(-edge, color=COLOURS[1], lw=1, ls="--", label="its mirror image")
    ax.set(xlabel=f"t for {literal(named_effects(findings)[effect])} under the null", ylabel="Draws")
    notes = sign_notes(findings, [effect], [effect])
    if wild := int((draws.abs() > reach).sum()):
        notes.append(f"The end bars also hold the draws beyond them: {wild:,} in all.")
    if edge != observed:
        notes.append("The observed t lies further out than it is drawn.")
    return canvas.finish(notes)
