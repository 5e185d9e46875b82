"""Figures of mean outcomes: by one factor, by two, and on the corners of a cube.

The means are the adjusted ones of `results.means`, unless the model or the design cannot give them. Then they are
the observed ones, with no intervals, and a note says why.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..analysis.level_means import LevelMeans, level_means
from ..analysis.results import Results, findings_of
from ..errors import FacrerandError, counted, listing, quoted
from ..formulas.from_r import explaining_arguments
from ..report.findings import Findings
from ..report.names import Labels, Names
from .canvas import Canvas
from .style import COLOURS, GREY, look, require
from .text import decimals_for, literal, numeral, words, wrapped
from .wording import outcome_name, outcome_notes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CENTRE: dict[str, Any] = {"marker": "*", "ms": 9, "ls": ""}
# Where one step along each of a cube's factors leads on the page.
_CUBE_STEPS = np.array([[1, 0], [0, 1], [0.5, 0.32]])


@explaining_arguments
def main_effects(
    results: Results, factors: Sequence[str] | None = None, *, labels: Labels = None, ax: "Axes | None" = None
) -> "Axes":
    """The mean outcome at each level of each factor, with the intervals of `results.means`.

    A factor whose means the model cannot give has its observed means, drawn hollow and with no intervals.
    """
    require(results, Results)
    findings, names = findings_of(results), Names(labels)
    means = [level_means(results, [name]) for name in _names(findings, factors)]
    levels = [names(level) for each in means for level in each.factors[0].levels]
    # A factor's name spans at least two levels.
    halves = [word[::2] for each in means for word in words(names(each.factors[0].name))]
    canvas = Canvas(ax, max(3.6, _column_width([*levels, *halves]) * (len(levels) + 0.3 * len(means))), 3.3)
    ax = canvas.ax
    ticks: list[float] = []
    for each in means:
        start, count = ticks[-1] + 1.3 if ticks else 0, len(each.factors[0].levels)
        places, centre = start + each.positions[:, 0], each.at_centre
        style = look(0) | ({"mfc": "white", "ls": ":"} if each.why_observed else {})
        mixed = len({bool(other.why_observed) for other in means}) > 1
        label = ("observed mean" if each.why_observed else "adjusted mean") * mixed
        _draw(ax, places[~centre], each.table[~centre], label, style)
        _draw(ax, places[centre], each.table[centre], "centre points", _CENTRE | {"color": COLOURS[1]})
        canvas.heading(names(each.factors[0].name), start + (count - 1) / 2, count + 0.3)
        if ticks:
            ax.axvline(start - 0.65, color="#e5e5e5", lw=0.8, zorder=0)
        ticks += places[~centre].tolist()
    first = min(means, key=lambda each: bool(each.why_observed))
    ax.axhline(first.table["estimate"][~first.at_centre].mean(), color=GREY, lw=0.8, ls="--", zorder=0)
    canvas.label_columns(ticks, levels)
    ax.set(ylabel=_what_is_drawn(findings, means, names), xlim=(-0.65, ticks[-1] + 0.65))
    return canvas.finish(_notes(findings, means, names))


@explaining_arguments
def interaction(results: Results, x: str, trace: str, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """The mean outcome against factor `x`, a line for each level of `trace`. Parallel lines mean no interaction.

    The means and intervals are those of `results.means`. A model without the interaction would make the lines
    parallel whatever the data, so then the observed means are drawn, with no intervals.
    """
    require(results, Results)
    if x == trace:
        raise FacrerandError(f"An interaction plot needs two different factors; got {x!r} twice.")
    findings, means, names = findings_of(results), level_means(results, [x, trace]), Names(labels)
    across, lines = (list(map(names, factor.levels)) for factor in means.factors)
    canvas = Canvas(ax, max(4.4, _column_width(across) * len(across)), 3.3)
    ax, centre = canvas.ax, means.at_centre
    # The lines are set a little apart, so that their intervals do not hide each other.
    step = 0 if means.why_observed else min(0.05, 0.4 / len(lines))
    places = means.positions[:, 0] + step * (means.positions[:, 1] - (len(lines) - 1) / 2)
    for number, level in enumerate(lines):
        own = means.positions[:, 1] == number
        _draw(ax, places[own & ~centre], means.table[own & ~centre], literal(level), look(number))
        label = literal(f"{level}, centre points")
        _draw(ax, places[own & centre], means.table[own & centre], label, look(number) | _CENTRE)
    between = means.positions[:, 1] == 0.5
    _draw(ax, places[between], means.table[between], "centre points", _CENTRE | {"color": "black"})
    canvas.label_columns(range(len(across)), across)
    ax.set(xlabel=literal(names(x)), ylabel=_what_is_drawn(findings, [means], names), xlim=(-0.5, len(across) - 0.5))
    ax.legend(title=literal(names(trace)))
    return canvas.finish(_notes(findings, [means], names))


@explaining_arguments
def cube(
    results: Results, factors: Sequence[str] | None = None, *, labels: Labels = None, ax: "Axes | None" = None
) -> "Axes":
    """The mean outcome at each combination of three two-level factors, and at any centre points.

    The `factors` run across, up and into the page. They may be left out if the study has just three. The means are
    those of `results.means` if the model has all their interactions, and otherwise the observed ones.
    """
    require(results, Results)
    findings, names = findings_of(results), Names(labels)
    means = level_means(results, _cube_names(findings, factors))
    across, up, deep = means.factors
    canvas = Canvas(ax, 4.6, 3.8)
    ax, places = canvas.ax, means.positions @ _CUBE_STEPS
    for first, second in itertools.combinations(range(8), 2):
        ends = means.positions[[first, second]]
        if np.ptp(ends, axis=0).sum() == 1:
            hidden = (ends == [0, 0, 1]).all(axis=1).any()
            ax.plot(*places[[first, second]].T, color=GREY, lw=1, ls=":" if hidden else "-")
    for place, text, centre in zip(places, _corner_texts(means.table["estimate"]), means.at_centre):
        colour = GREY if text is None else COLOURS[1] if centre else COLOURS[0]
        box = {"boxstyle": "round,pad=0.35", "fc": "white", "ec": "white" if text is None else colour}
        ax.text(place[0], place[1], text or "no data", ha="center", va="center", color=colour, bbox=box)
    for depth, name, shift in ((0, deep.levels[0], (34, -2)), (0.5, deep.name, (40, -2)), (1, deep.levels[1], (34, 2))):
        place = _CUBE_STEPS[0] + depth * _CUBE_STEPS[2]
        ax.annotate(
            wrapped(literal(names(name)), 30), (place[0], place[1]), shift, textcoords="offset points", va="center"
        )
    canvas.label_columns([0, 1], map(names, across.levels))
    ax.set_yticks([0, 1], [wrapped(literal(names(level)), 16) for level in up.levels])
    ax.set(xlim=(-0.2, 1.7), ylim=(-0.14, 1.42))
    ax.set_xlabel(literal(names(across.name)), x=0.7 / 1.9)
    ax.set_ylabel(literal(names(up.name)), y=0.64 / 1.56)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    kind = "Observed" if means.why_observed else "Adjusted"
    canvas.heading(f"{kind} mean {names.term(findings.model.outcome.name)}", 0.75, 1.9)
    notes = _notes(findings, [means], names, intervals=False)
    others = [name for name in findings.model.study.cells.names if name not in (across.name, up.name, deep.name)]
    notes += [f"Factors not shown: {listing(map(names, others))}."] * bool(others)
    notes += ["Centre points are between the corners, in orange."] * bool(means.at_centre.any())
    return canvas.finish(notes)


def _names(findings: Findings, factors: Any) -> list[str]:
    if isinstance(factors, str):
        return [factors]
    if factors is not None and not isinstance(factors, Iterable):
        raise FacrerandError(f"factors must be a list of names; got {factors!r:.60}. Pass an Axes as ax=.")
    return list(() if factors is None else factors) or findings.model.study.cells.names


def _cube_names(findings: Findings, factors: Any) -> list[str]:
    cells, names = findings.model.study.cells, _names(findings, factors)
    usable = [factor.name for factor in cells.factors if len(factor.levels) == 2]
    other = "interaction" if len(cells.names) > 1 else "main_effects"
    fix = f"Name three, as in factors={usable[:3]!r}." if len(usable) >= 3 else f"Use {other}() instead."
    if len(names) != 3 or len(set(names)) != 3:
        count = counted(len(names), "name")
        raise FacrerandError(f"A cube needs three different two-level factors; got {count}: {quoted(names)}. {fix}")
    if many := [name for name in names if name in cells.names and name not in usable]:
        raise FacrerandError(f"A cube needs two-level factors, and {quoted(many)} has more levels. {fix}")
    return names


def _corner_texts(values: pd.Series) -> list[str | None]:
    """With decimals enough to show the differences to three digits."""
    spread = values.max() - values.min()
    decimals = decimals_for(spread if spread > 1e-9 * values.abs().max() else 0)
    return [None if np.isnan(value) else numeral(value, decimals) for value in values]


def _column_width(names: Iterable[object]) -> float:
    """Inches in which every name fits on about three lines."""
    characters = max(max(len(str(name)) / 3, *map(len, words(str(name)))) for name in names)
    return float(np.clip(0.15 + 0.085 * characters, 0.5, 1.4))


def _draw(ax: "Axes", places: np.ndarray, table: pd.DataFrame, label: str, style: dict[str, Any]) -> None:
    if len(table):
        is_new = label not in ax.get_legend_handles_labels()[1]
        ax.plot(places, table["estimate"], label=label * is_new, **style)
        known = table["conf_low"].notna().to_numpy()
        ax.vlines(places[known], table["conf_low"][known], table["conf_high"][known], color=style["color"], lw=1.2)


def _what_is_drawn(findings: Findings, means: list[LevelMeans], names: Names) -> str:
    observed = [bool(each.why_observed) for each in means]
    if all(observed):
        return f"Observed mean {outcome_name(findings, names)}"
    name = f"{'Mean' if any(observed) else 'Adjusted mean'} {outcome_name(findings, names)}"
    return ("\n" if len(name) > 20 else " ").join([f"{name},", f"with {percent(findings)} interval"])


def _notes(findings: Findings, means: list[LevelMeans], names: Names, intervals: bool = True) -> list[str]:
    notes = outcome_notes(findings, names)
    observed = [each for each in means if each.why_observed]
    if observed:
        reasons = listing(dict.fromkeys(names.in_text(each.why_observed) for each in observed), 3)
        if len(observed) > 1 and all("lacks" in each.why_observed for each in observed):
            reasons = f"the model lacks {listing(names(each.factors[0].name) for each in observed)}"
        notes.append(f"Observed means{', with no intervals' * intervals}: {reasons}.")
    if mixed := dict.fromkeys(term for each in observed for term in each.mixed_with):
        notes.append(f"Their differences also reflect {listing(map(names.term, mixed), 4)}.")
    fitted = dict.fromkeys(factor.name for each in means if not each.why_observed for factor in each.factors)
    if curved := [name for name in fitted if name in findings.model.curves.codings]:
        notes.append(f"The means for {listing(map(names, curved))} lie on the fitted line or curve.")
    if any(each.at_centre.sum() > 1 and not each.why_observed for each in means):
        notes.append("The model assumes the same curvature at every centre.")
    if intervals and any(each.table["estimate"].isna().any() for each in means):
        notes.append("Where there are no data, there is no point.")
    return notes
