"""Effects of what was received, in words and tables: who took what up, and whose effects these are."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..errors import listing
from ..model.model import Model
from ..tables import numbers
from ..tables.summary import Table
from .findings import Findings
from .prose import sentence_list

EFFECTS, OF_TAKE_UP = "Effects", "Take-up (2SLS)"
_MOST_ARMS = 32


def received_notes(model: Model, named: Callable[[object], str] = str) -> list[str]:
    received = model.study.received
    if not received:
        return []
    taken = sentence_list([f"{named(each.positions.name)} ({each.meaning})" for each in received.values()])
    notes = [
        f"For {sentence_list(list(map(named, received)))}, effects are those of {taken}, by two-stage least squares.",
        "They are for compliers, whose take-up the assignment changed. They assume that the assignment acts only "
        "through take-up, and makes nobody do the opposite.",
    ]
    if len(received) > 1:
        notes.append("Take-up of each factor must not depend on how the others were assigned.")
    if any(len(set(each.effect) & set(received)) > 1 for each in model.columns):
        notes.append(
            "An interaction is for those who comply with all its factors. A main effect includes half of it, and so "
            "mixes groups of compliers."
        )
    partners = {name for each in model.columns if set(each.effect) & set(received) for name in each.effect}
    if others := [named(name) for name in model.study.cells.names if name in partners - set(received)]:
        notes.append(
            f"Effects of {sentence_list(others)} are as assigned, but averaged as if each level of "
            f"{sentence_list(list(map(named, received)))} were received equally often."
        )
    return notes


def take_up_tables(findings: Findings) -> list[Table]:
    model, cells = findings.model, findings.model.study.cells
    if findings.first_stage is None:
        return []
    tables = [Table("First stage: the assignment's effect on what was received", findings.first_stage, decimals=3)]
    return tables if len(cells) > _MOST_ARMS else [Table("Take-up by arm", _by_arm(model)), *tables]


def _by_arm(model: Model) -> pd.DataFrame:
    """Shares, or mean amounts, among the units that have an outcome."""
    cells, present = model.study.cells, np.unique(model.row_cells)
    totals = np.bincount(model.row_cells, model.weighting.in_fit)[present]
    columns = {"units": [f"{each:,.0f}" for each in np.bincount(model.row_cells, model.weighting.counts)[present]]}
    for name, (positions, _) in model.study.received.items():
        values, levels = positions.to_numpy()[model.rows], cells.factor(name).levels
        by_level = {f"{positions.name}[{level}]": values == number for number, level in enumerate(levels) if number}
        for title, own in (by_level if len(levels) > 2 else {str(positions.name): values}).items():
            weighted = own * (1 if model.weighting.in_fit is None else model.weighting.in_fit)
            columns[title] = [
                numbers.number(each, 3) for each in np.bincount(model.row_cells, weighted)[present] / totals
            ]
    return pd.DataFrame(columns, index=pd.Index(map(cells.describe, present), name="arm"))


def take_up_facts(first_stage: pd.DataFrame | None) -> dict[str, str]:
    """For the foot of a table."""
    if first_stage is None:
        return {}
    return {EFFECTS: OF_TAKE_UP, "First-stage F (smallest)": numbers.number(first_stage["F"].min(), 1)}


def weak_caution(labels: pd.Index) -> str:
    return (
        f"The assignment moved take-up too little to bound {listing(labels)}, or to settle the sign: where an interval "
        "is open at one end, values very far beyond the other may fit too. The p-values hold, but the estimates and "
        "their standard errors may be far off."
    )
