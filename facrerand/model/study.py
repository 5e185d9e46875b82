"""A study: the outcomes together with the mechanism that assigned them.

`from_assignment` makes one from a saved design, and `from_data` from the table alone. Whatever comes later
does not need to know which.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..allotment.assigned import Assigned
from ..errors import FacrerandError
from ..formulas.parse import Formula, parse
from ..formulas.spelling import names_in
from ..formulas.strata import Grouped, without_groupings
from ..inference.distributions import Distribution
from ..sampling.problem import Problem
from ..treatments.cells import Cells
from ..units.strata import Stratum, strata_of
from ..units.units import Groups, Units

# What R and pandas call a column of row labels when they save one.
_ROW_LABELS = ("rownames", "Unnamed: 0")


class Received(NamedTuple):
    """For each row, the level number that was received of one factor, or an amount. `meaning` says what a step is."""

    positions: pd.Series
    meaning: str


@dataclass(frozen=True, eq=False)
class Study:
    """`data` has a row for every randomized row, in the design's order, and the columns that the formula uses.

    `source` is the user's own table, and `source_rows` says where each row stood in it (-1 if absent).
    `balanced` names the variables known to precede the assignment. `outcome_levels` orders an outcome's two
    labels. `text` is the formula as typed. `cautions` become warnings, and `notes` appear in the summary alone.
    """

    text: str
    formula: Formula
    data: pd.DataFrame
    source: pd.DataFrame
    source_rows: np.ndarray
    cells: Cells
    units: Units
    unit_cells: np.ndarray
    problem: Problem
    balanced: tuple[str, ...]
    outcome_levels: Mapping[str, Any]
    notes: list[str]
    cautions: list[str]
    assigned: Assigned | None = None
    # Clusters within which the factors vary. They have a part in the errors, and none in the randomization.
    mixed_clusters: Groups | None = None
    # Every kind of group that was named, whatever its role, with each row's group.
    named_groups: Mapping[str, np.ndarray] = field(default_factory=dict)
    clusters_are_guessed: bool = False
    plots_are_guessed: bool = False
    # For factors whose order no one gave, how many of the first levels owe their place to more than the alphabet.
    settled_levels: Mapping[str, int] = field(default_factory=dict)
    blocks_are_guessed: bool = False
    distribution: Distribution | None = None
    # The user's sampling weights and counts of identical units, with a row for each of `data`.
    weights: pd.Series | None = None
    counts: pd.Series | None = None
    received: Mapping[str, Received] = field(default_factory=dict)
    # Whether gaps in covariates are to be filled, and once they are, each covariate's value for them.
    fills_gaps: bool = False
    fills: Mapping[str, object] = field(default_factory=dict)

    @cached_property
    def strata(self) -> list[Stratum]:
        return strata_of(self.units, self.cells.names)

    @cached_property
    def error_clusters(self) -> np.ndarray | None:
        """Each unit's cluster, if the test rests on the spread among clusters and not on draws."""
        if self.mixed_clusters is not None:
            return self.mixed_clusters.of_unit
        return np.arange(len(self.units)) if len(self.cells) > limits.CELLS else None

    @property
    def unadjusted(self) -> list[str]:
        """The variables that the criterion balances and the model leaves out."""
        in_model = self.formula.right_variables
        return [name for name in self.balanced if name not in in_model] if self.problem.balance.restricts else []


def parse_model(
    text: str, columns: Sequence[Any], dot: Sequence[Any], not_in_dot: Collection[str | None]
) -> tuple[Formula, Grouped]:
    """The model, and any groups that it names. A dot is the columns in `dot` that have no other role."""
    names = [name for name in columns if isinstance(name, str)]
    grouped = without_groupings(text, names)
    taken = {*not_in_dot, *_ROW_LABELS, *names_in(str(text).partition("~")[0]), *sum(grouped.groupings, ())}
    others = [name for name in dict.fromkeys(dot) if name in names and name not in taken]
    formula = parse(grouped.rest, names, "formula", others)
    if not formula.outcomes:
        raise FacrerandError(f"The formula {text!r} has no outcome. Write it as 'y ~ A*B'.")
    if formula.removes_intercept:
        raise FacrerandError(
            f"Effects are differences around the intercept, so take the '- 1' or '0' out of {text!r}. "
            "For the mean at each level, use results.means()."
        )
    return formula, grouped


def split_levels(levels: Any, formula: Formula) -> tuple[Any, dict[str, Any]]:
    """A `levels=` argument as its entries for factors, and those for outcomes."""
    if not isinstance(levels, Mapping):
        return levels, {}
    outcomes = set(map(formula.spelling.restore, formula.outcomes))
    for_outcomes = {name: order for name, order in levels.items() if name in outcomes}
    return {name: order for name, order in levels.items() if name not in outcomes}, for_outcomes
