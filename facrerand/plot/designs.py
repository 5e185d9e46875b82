"""Figures of designs and assignments: the balance that is promised, the balance that was drawn, and power."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..allotment.assigned import Assigned
from ..arguments import error_rate
from ..design.assignment import Assignment, contents_of
from ..design.design import Design, plan_of
from ..errors import FacrerandError, listing
from ..formulas.from_r import explaining_arguments
from ..planning.chance_imbalance import COVERAGE, chance_limits
from ..planning.noise import at_this_size, noise_for
from ..planning.power import expected_reductions, power_curves, power_table
from ..report.names import Labels, Names
from .canvas import Canvas, row_labels, rows_height
from .style import COLOURS, GREY, PALE, look, require
from .text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The same in every study, so that a colour means one size of difference and a harmless 0.1 is pale.
_DARKEST_DIFFERENCE = 0.5
_MOST_NAMED_EFFECTS = 7


def _require_criterion(design: Design) -> None:
    if design.criteria().empty:
        raise FacrerandError(
            "This design balances no covariates, so there is nothing to draw. Give it a balance formula."
        )


def _order_name(order: int) -> str:
    return "main effects" if order == 1 else f"{order}-way interactions"


@explaining_arguments
def variance_reduction(
    design: Design, simulated: pd.DataFrame | None = None, *, labels: Labels = None, ax: "Axes | None" = None
) -> "Axes":
    """The paper's Figure 1: a point for each covariate and effect, and lines where theory puts them.

    `simulated` is a table from `design.simulate`; by default, that of 1,000 draws with seed 0.
    """
    require(design, Design)
    simulated = design.simulate(seed=0) if simulated is None else simulated
    require(simulated, pd.DataFrame)
    expected = expected_reductions(plan_of(design))
    orders = np.array([label.count(":") + 1 for label in simulated.columns])
    distinct = np.unique(orders)
    row_names = row_labels(map(Names(labels).term, simulated.index))
    canvas = Canvas(ax, 5.8, rows_height(row_names, 0.38))
    ax = canvas.ax
    for number, order in enumerate(distinct):
        part = 100 * simulated.loc[:, orders == order]
        rows = np.arange(len(part)).repeat(part.shape[1]) + (number - (len(distinct) - 1) / 2) * 0.6 / len(distinct)
        name = _order_name(order)
        ax.plot(part.to_numpy().ravel(), rows, ls="", ms=4.5, mfc="none", label=name, **look(order - 1))
        for value in {round(100 * expected.get(effect, 0.0), 6) for effect in part.columns}:
            ax.axvline(value, color=look(order - 1)["color"], lw=1, ls="--", zorder=1)
    ax.plot([], [], color=GREY, lw=1, ls="--", label="theory")
    for row in range(0, len(simulated), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", lw=0, zorder=0)
    canvas.label_rows(row_names)
    ax.set_xlabel("Reduction in the variance of the covariate mean difference (%)")
    return canvas.finish()


@explaining_arguments
def balance(assignment: Assignment, *, waves: bool = False, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """The standardized differences of one assignment, covariates by effects, on a fixed colour scale.

    With ``waves=True``, the imbalance after each wave of a study that grew, beside that of complete randomization.
    """
    require(assignment, Assignment)
    _require_criterion(assignment.design)
    names = Names(labels)
    if waves:
        return _as_it_grew(contents_of(assignment), names, ax)
    table = assignment.balance()
    row_names = row_labels(map(names.term, table.index))
    canvas = Canvas(ax, max(4.2, 0.55 * table.shape[1]), max(2.0, rows_height(row_names, 0.36)))
    ax, limit = canvas.ax, _DARKEST_DIFFERENCE
    image = ax.imshow(table, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    if table.size <= 600:
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            ax.text(column, row, f"{round(value, 2) + 0:.2f}", ha="center", va="center", size=7.5, color=colour)
    canvas.label_columns(range(table.shape[1]), map(names.term, table.columns))
    canvas.label_rows(row_names)
    ax.spines[:].set_visible(False)
    thickness = 0.15 / canvas.area(ax)[0]
    scale = ax.inset_axes((1 + thickness, 0, thickness, 1))
    ticks = np.linspace(-limit, limit, 5)
    ax.figure.colorbar(image, cax=scale, label="Standardized difference", extend="both", ticks=ticks)
    return canvas.finish()


def _as_it_grew(assigned: Assigned, names: Names, ax: "Axes | None") -> "Axes":
    plan = assigned.plan
    if not (plan.grows and len(plan.waves) > 1 and assigned.cell_sizes.all()):
        raise FacrerandError("waves=True is for a study that grew by extend(), and has a unit in every cell by now.")
    constraints, counts = plan.constraints, plan.enrolment.sizes.cumsum()
    distances = pd.DataFrame(plan.growth.distances(assigned.unit_cells, plan.enrolment.by_wave), index=counts)
    is_crowded = len(constraints) > _MOST_NAMED_EFFECTS
    lines = np.array([f"tier {each.tier}" if is_crowded else names.term(each.label) for each in constraints])
    df = np.array([max(each.df, 1) for each in constraints])
    canvas = Canvas(ax, 5.4, 3.2)
    ax = canvas.ax
    for number, name in enumerate(dict.fromkeys(lines)):
        shares = distances.loc[:, lines == name].sum(axis=1, skipna=False) / df[lines == name].sum()
        ax.plot(shares, label=literal(name), lw=1, ms=4 if len(counts) <= 40 else 0, **look(number))
    ax.axhline(1, color=GREY, lw=1, ls="--", label="complete randomization, on average")
    ax.set(xlabel=f"{plan.units.noun.capitalize()}s enrolled", ylabel="Imbalance", xlim=(0, None), ylim=(0, None))
    return canvas.finish(["Imbalance is the squared Mahalanobis distance of all so far, over its degrees of freedom."])


@explaining_arguments
def love(assignment: Assignment, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """A Love plot: each standardized difference, on a bar that shows its range under complete randomization.

    That is the same design, with the same blocks and clusters, but no balance criterion.
    """
    require(assignment, Assignment)
    _require_criterion(assignment.design)
    plan = plan_of(assignment.design)
    table, limits, names = assignment.balance(), chance_limits(plan), Names(labels)
    row_names, count = row_labels(map(names.term, table.index)), table.shape[1]
    canvas = Canvas(ax, 5.4, max(1.6, rows_height(row_names, min(0.2 + 0.07 * count, 0.75))))
    ax = canvas.ax
    # Each effect has its own lane in a covariate's row, since chance gives some effects more room than others.
    lanes = np.add.outer(np.arange(len(table)), 0.8 * ((np.arange(count) + 0.5) / count - 0.5))
    groups = np.array(list(map(names.term, table.columns)))
    if count > _MOST_NAMED_EFFECTS:
        groups = np.array([_order_name(label.count(":") + 1) for label in table.columns])
    for number, group in enumerate(dict.fromkeys(groups)):
        own = groups == group
        values = table.loc[:, own].to_numpy().ravel()
        ax.plot(values, lanes[:, own].ravel(), ls="", ms=4, label=literal(group), **look(number))
    within = " within blocks" * (plan.units.n_blocks > 1)
    label = f"about {COVERAGE:.0%} of complete randomizations{within}"
    edges = np.add.outer(lanes, np.array([-0.4, 0.4]) / count).reshape(len(table), -1)
    for row, (heights, reach) in enumerate(zip(edges, limits.to_numpy().repeat(2, axis=1))):
        ax.fill_betweenx(heights, -reach, reach, color=PALE, lw=0, zorder=0, label=None if row else label)
    ax.axvline(0, color=GREY, lw=0.8, zorder=1)
    canvas.label_rows(row_names)
    widest = 1.1 * max(table.abs().to_numpy().max(), limits.to_numpy().max())
    ax.set(xlim=(-widest, widest), xlabel="Standardized difference")
    return canvas.finish()


@explaining_arguments
def distances(assignment: Assignment, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """Each constraint's Mahalanobis distance against its threshold."""
    require(assignment, Assignment)
    _require_criterion(assignment.design)
    table = assignment.distances()
    row_names = row_labels(map(Names(labels).term, table["effect"]))
    canvas = Canvas(ax, 4.8, rows_height(row_names))
    ax = canvas.ax
    for tier, part in table.groupby("tier"):
        ax.hlines(part.index, 0, part["distance"], color=look(tier - 1)["color"], lw=1)
        ax.plot(part["distance"], part.index, ls="", label=f"tier {tier}", clip_on=False, **look(tier - 1))
    finite = table[np.isfinite(table["threshold"])]
    ax.vlines(finite["threshold"], finite.index - 0.5, finite.index + 0.5, color="black", label="threshold")
    canvas.label_rows(row_names)
    ax.set_xlim(left=0)
    ax.set_xlabel("Squared Mahalanobis distance")
    grows = plan_of(assignment.design).grows
    return canvas.finish(["In a study that grew, the thresholds weigh the distances and are no limits."] * grows)


@explaining_arguments
def power(
    design: Design,
    sd: float,
    r2: float = 0,
    alpha: float = 0.05,
    *,
    whole_plot_sd: float | Mapping[str, float] | None = None,
    icc: float | None = None,
    labels: Labels = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Power against the size of an effect, beside complete randomization. Equal curves are drawn once."""
    require(design, Design)
    plan, alpha = plan_of(design), error_rate(alpha)
    noise = at_this_size(plan, noise_for(plan, sd, r2, whole_plot_sd, None, icc), icc)
    table = power_table(plan, [0], noise, alpha, max(0.8, (1 + alpha) / 2)).droplevel("size")
    sizes = np.linspace(0, 1.5 * table["detectable_complete"].max(), 81)
    rerandomized, complete = power_curves(plan, sizes, noise, alpha)
    canvas = Canvas(ax, 5.6, 3.4)
    ax = canvas.ax
    for number, (_, same) in enumerate(table.groupby((table["std_error"] / sd).round(9), sort=False)):
        names = literal(listing(map(Names(labels).term, same.index), 3))
        ax.plot(sizes, rerandomized[same.index[0]], label=names, markevery=10, ms=4, **look(number))
    for number, (_, same) in enumerate(table.groupby((table["std_error_complete"] / sd).round(9), sort=False)):
        ax.plot(
            sizes,
            complete[same.index[0]],
            color=COLOURS[-1],
            lw=1,
            ls="--",
            label=None if number else "without the covariates" if noise.adjusted else "complete randomization",
        )
    ax.set(xlabel="Size of the effect", ylabel=f"Power at level {alpha:g}", xlim=(0, sizes[-1]), ylim=(0, 1.02))
    ax.grid(color="#e5e5e5")
    spread = f"{sd:g}" + (f" and intraclass correlation {icc:g}" if icc is not None else "")
    spread += " among the clusters' means" * (icc is None and len(plan.units) < len(plan.data))
    if whole_plot_sd is not None:
        among = whole_plot_sd if isinstance(whole_plot_sd, Mapping) else {"them": whole_plot_sd}
        spread += " within whole plots and " + ", ".join(f"{value:g} among {name}" for name, value in among.items())
    return canvas.finish(
        [f"For an outcome with SD {spread}, of whose variance the covariates explain {100 * r2:.3g}%."]
    )
