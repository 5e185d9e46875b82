"""How an analysed study was run, in words: from its assignment if there is one, and else from its data."""

import numpy as np

from ..model.study import Study
from ..tables.grid import Facts
from . import describe
from .prose import Prose, assignment_prose, given_data_prose


def study_facts(study: Study) -> Facts:
    mixed = study.mixed_clusters
    clusters = [] if mixed is None else [("Clusters", f"{len(mixed):,} ({mixed.name}), within which factors vary")]
    return [*_assignment_facts(study), *clusters]


def _assignment_facts(study: Study) -> Facts:
    if study.assigned is not None:
        return describe.assignment_facts(study.assigned)
    sizes = np.bincount(study.unit_cells, minlength=len(study.cells))
    assumed = "complete randomization" + " at each stage" * bool(study.units.plots)
    return [
        *describe.layout_facts(study.cells, study.units, sizes),
        *describe.coding_facts(study.cells),
        ("Criterion", f"no assignment was given, so {assumed} is assumed"),
    ]


def study_notes(study: Study) -> list[str]:
    if study.assigned is None:
        return study.notes
    return [*describe.sampler_notes(study.assigned), *study.notes, *describe.bias_notes(study.assigned.plan)]


def study_prose(study: Study) -> Prose:
    if study.assigned is None:
        return given_data_prose(study.cells, study.units, study.unit_cells)
    return assignment_prose(study.assigned)
