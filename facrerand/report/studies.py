"""How an analysed study was run, in words: from its assignment if there is one, and else from its data."""

import numpy as np

from ..model.model import Model
from ..model.study import Study
from ..tables.grid import Facts
from . import describe
from .prose import Prose, assignment_prose, given_data_prose, subjects_of
from .waves import unused_note


def study_facts(model: Model) -> Facts:
    mixed = model.study.mixed_clusters
    clusters = [] if mixed is None else [("Clusters", f"{len(mixed):,} ({mixed.name}), within which factors vary")]
    return [*_assignment_facts(model), *clusters]


def _assignment_facts(model: Model) -> Facts:
    study = model.study
    if study.assigned is not None:
        return describe.assignment_facts(study.assigned)
    assumed = "complete randomization" + " at each stage" * bool(study.units.plots)
    return [
        *describe.layout_facts(study.cells, study.units, *_sizes(model)),
        *describe.coding_facts(study.cells),
        ("Criterion", f"no assignment was given, so {assumed} is assumed"),
    ]


def _sizes(model: Model) -> tuple[np.ndarray, int]:
    """The randomized units in each cell, and the units in all. A row may count several."""
    study = model.study
    counts = model.units_in_rows if study.units.cluster_column is None else None
    return np.bincount(study.unit_cells, counts, len(study.cells)).astype(np.int64), int(model.units_in_rows.sum())


def counts_analysed(model: Model) -> dict[str, str]:
    """For the foot of a table."""
    units = model.study.units
    counts = {
        "Units": model.n_outcomes,
        "Missing outcomes": not model.outcome.trials_are_units and model.n_missing,
        "Clusters": model.clustered and len(set(model.strata[-1].regression.units)),
    }
    if subjects := subjects_of(units):
        counts |= {"Subjects": len(set(subjects.of_unit[model.units]))}
        counts = {"Observations" if name == "Units" else name: count for name, count in counts.items()}
    else:
        counts["Whole plots"] = bool(units.large_plots) and len(set(units.plots[0].of_unit[model.units]))
        counts["Blocks"] = model.n_blocks > 1 and model.n_blocks
    return {name: f"{count:,}" for name, count in counts.items() if count}


def study_notes(study: Study) -> list[str]:
    if study.assigned is None:
        return study.notes
    assigned = study.assigned
    return [
        *describe.sampler_notes(assigned),
        *unused_note(assigned),
        *study.notes,
        *describe.bias_notes(assigned.plan),
    ]


def study_prose(model: Model) -> Prose:
    study = model.study
    if study.assigned is None:
        return given_data_prose(study.cells, study.units, *_sizes(model))
    return assignment_prose(study.assigned)
