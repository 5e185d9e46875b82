"""Figures of the effects by size."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..analysis.effect_sizes import EffectSizes, effect_sizes
from ..analysis.results import Results, findings_of
from ..formulas.from_r import explaining_arguments
from ..report.findings import Findings
from ..report.names import Labels, Names
from .canvas import LINE, Canvas, row_labels, rows_height
from .style import COLOURS, GREY, PALE, require
from .text import decimals_for, inches, literal, most_lines, numeral, shrink, wrapped
from .wording import curvature_notes, named_effects, outcome_name, sign_notes, verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

_MOST_LABELS = 12
# In inches: wider than the gap between the lines of one name.
_LABEL_GAP = 0.12
_MARGINS = (("me", "--", COLOURS[1]), ("sme", ":", COLOURS[2]))


@explaining_arguments
def pareto(results: Results, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """The factorial effects as bars, largest first, each with its signed value. Significant ones are dark.

    A fit with no residual also has Lenth's margins. A split plot has a group of bars for each stratum.
    """
    require(results, Results)
    findings, strata = findings_of(results), effect_sizes(results)
    parts = [each.table.sort_values("estimate", key=abs, ascending=False, kind="stable") for each in strata]
    table, names = pd.concat(parts), Names(labels)
    row_names = row_labels(map(named_effects(findings, names).get, table.index))
    canvas = Canvas(ax, 4.8, rows_height(row_names))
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
    canvas.label_rows(row_names)
    ax.set(xlim=(0, None), xlabel=f"Absolute effect on {outcome_name(findings, names)}")
    notes = ["Whole-plot effects are above the line, and subplot effects below. Each has its own noise."]
    notes *= len(strata) > 1
    return canvas.finish([*sign_notes(findings, table.index, table.index, names), *notes, *curvature_notes(findings)])


@explaining_arguments
def half_normal(results: Results, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """Sizes of effects against half-normal quantiles, with Lenth's margins. Noise follows the line.

    Where the fit has standard errors, they give a second line. A split plot has a panel for each stratum.
    """
    require(results, Results)
    findings, strata = findings_of(results), effect_sizes(results)
    names = Names(labels)
    named = [_worth_naming(each, names) for each in strata]
    needed = max(sum(LINE * most_lines([text]) + _LABEL_GAP for text in each) for each in named)
    canvas = Canvas(ax, 5.0, max(3.8 if len(strata) == 1 else 2.6, needed), rows=len(strata))
    annotations = []
    for panel, each, texts in zip(canvas.panels, strata, named):
        _draw_half_normal(panel, findings, each, names)
        annotations.append(_name_points(panel, each.table.loc[texts.index], texts))
    shown = [effect for each in strata for effect in each.table.index]
    notes = [*sign_notes(findings, (), shown, names), *curvature_notes(findings)]
    if findings.model.joint_effects:
        notes.append("Effects of one term are correlated, so the lines are only a rough guide.")
    canvas.finish(notes)
    for panel, own in zip(canvas.panels, annotations):
        _keep_apart(own, canvas.area(panel)[1])
    return canvas.ax


def _worth_naming(sizes: EffectSizes, names: Names) -> pd.Series:
    table = sizes.table
    chosen = table["significant"] | (table["size"] > (0 if sizes.lenth is None else sizes.lenth["me"]))
    chosen |= table.index == table.index[-1]
    effects = table.index[chosen][-_MOST_LABELS:]
    return pd.Series([wrapped(literal(names.term(each)), 30) for each in effects], index=effects)


def _draw_half_normal(ax: "Axes", findings: Findings, sizes: EffectSizes, names: Names) -> None:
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
    ax.set_ylabel(f"Absolute effect on {outcome_name(findings, names)}{scaled}")
    stratum = sizes.stratum.capitalize() if sizes.stratum.endswith("plots") else names.term(sizes.stratum)
    ax.legend(title=literal(stratum))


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
