"""Figures that check a model: its residuals, and whether a power of the outcome would suit it better."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.box_cox import WIDEST_POWER, Profile, profile
from ..analysis.residuals import Residuals, residuals_by_stratum
from ..analysis.results import Results, findings_of
from ..arguments import one_of
from ..formulas.from_r import explaining_arguments
from ..inference.distributions import BINOMIAL, POISSON
from ..report.names import Labels, Names
from ..units.strata import SUBPLOTS, WHOLE_PLOTS
from .canvas import Canvas
from .style import COLOURS, GREY, require
from .text import literal, numeral
from .wording import outcome_name, outcome_notes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("fitted", "normal")
_ON_THE_LINK = {BINOMIAL: "log odds of ", POISSON: "log rate of ", None: ""}
_RESIDUAL = {"": "residual", WHOLE_PLOTS: "whole-plot residual", SUBPLOTS: "subplot residual"}


@explaining_arguments
def residuals(results: Results, kind: str | None = None, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """Residuals against fitted values, beside a normal quantile plot of the standardized residuals.

    `kind` is ``"fitted"`` or ``"normal"`` for one of the two. There is a row of panels for each stratum.
    The panels share the place of `ax`, which becomes the first and is returned.
    """
    require(results, Results)
    kinds = _KINDS if kind is None else (one_of("kind", kind, _KINDS),)
    findings, strata, names = findings_of(results), residuals_by_stratum(results), Names(labels)
    drawn = [each for each in strata if len(each.table)]
    canvas = Canvas(ax, 3.3 if kind is None else 4.6, 2.9, len(drawn), len(kinds))
    for panel, (each, shown) in zip(canvas.panels, itertools.product(drawn, kinds)):
        table, name = each.table, _RESIDUAL.get(each.stratum, literal(f"residual in {names.term(each.stratum)}"))
        points: dict[str, Any] = {"color": COLOURS[0], "mfc": "none", "ms": 5 if len(table) < 300 else 2.5}
        if shown == "fitted":
            panel.plot(table["fitted"], table["residual"], "o", **points)
            panel.axhline(0, color=GREY, lw=0.8)
            what = "whole-plot mean of " * (each.stratum == WHOLE_PLOTS)
            what += _ON_THE_LINK[findings.model.study.distribution]
            panel.set(xlabel=f"Fitted {what}{outcome_name(findings, names)}", ylabel=name[0].upper() + name[1:])
            panel.locator_params("x", nbins=5)
        else:
            panel.plot(table["quantile"], table["standardized"], "o", **points)
            ends = [table["quantile"].min(), table["quantile"].max()]
            panel.plot(ends, ends, color=GREY, lw=0.8)
            panel.set(xlabel="Normal quantile", ylabel=f"Standardized {name}")
    notes = [*outcome_notes(findings, names), *(_left_out(each) for each in strata if each.n_exact)]
    notes += ["These are Pearson's residuals."] * (not findings.model.is_ordinary)
    if findings.model.clustered:
        notes.append("Each point is a row, and the rows of one cluster are not independent.")
    return canvas.finish(notes)


def _left_out(each: Residuals) -> str:
    total = each.n_exact + len(each.table)
    return f"Left out, since the model fits them exactly: {each.n_exact:,} of {total:,} {each.stratum or 'rows'}."


@explaining_arguments
def box_cox(results: Results, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """How well the model fits each power of the outcome, with the best power and its interval.

    A power of 1 leaves the outcome alone, 0.5 is its square root, 0 its logarithm and -1 its reciprocal.
    """
    require(results, Results)
    findings, found, names = findings_of(results), profile(results), Names(labels)
    canvas = Canvas(ax, 5.2, 3.3)
    ax, powers = canvas.ax, found.curve.index
    ax.plot(powers, found.curve, color=COLOURS[0])
    at_edge = abs(found.best) > WIDEST_POWER - 1e-3
    ax.axvline(found.best, color=COLOURS[1], label=f"best power {'tried: ' * at_edge}{numeral(found.best, 2)}")
    label = f"{percent(findings)} interval: {_interval(found)}"
    ax.axvspan(max(found.low, powers[0]), min(found.high, powers[-1]), color="#e8e8e8", lw=0, zorder=0, label=label)
    ax.axhline(found.cutoff, color=GREY, lw=0.8, ls="--")
    ax.set(xlim=(powers[0], powers[-1]), ylabel="Log-likelihood, less its maximum")
    ax.set_xlabel(f"Power of {outcome_name(findings, names)} (0 is the logarithm; 1 is no change)")
    units = findings.model.study.units
    groups = "whole plot" if units.large_plots else "cluster" if findings.model.clustered else ""
    return canvas.finish([f"The likelihood gives each {groups} a random intercept."] * bool(groups))


def _interval(found: Profile) -> str:
    low = numeral(found.low, 2) if np.isfinite(found.low) else f"below \N{MINUS SIGN}{WIDEST_POWER:g}"
    high = numeral(found.high, 2) if np.isfinite(found.high) else f"above {WIDEST_POWER:g}"
    return f"{low} to {high}"
