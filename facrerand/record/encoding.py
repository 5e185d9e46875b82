"""A study to and from the plain values of its record. docs/record.md describes each field."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..allotment.assigned import Assigned, Origin
from ..allotment.plan import Plan, Wave
from ..balance.thresholds import Calibration
from ..balance.tiers import TierRequest
from ..columns.factors import Factor
from ..columns.ids import canonical_order
from ..sampling.staged import StagedLayout
from ..treatments.blocking import Blocking
from ..treatments.cells import Cells
from ..treatments.confounding import Confounding
from ..treatments.foldover import reversed_factors
from ..treatments.fractions import Generator, build_cells
from ..units.stages import with_people
from ..units.units import Groups, Units, block_columns
from .stored_columns import decode_column, decode_value, encode_column, encode_value, needs_version_2

# What format version 1 cannot hold, each as a test on the encoded study. A feature that changes what a
# record means needs a line here, so that a release which would misread it refuses the file.
_NEEDS_VERSION_2: tuple[Callable[[dict[str, Any]], bool], ...] = (
    lambda study: not isinstance(study["block_column"], str | None),
    lambda study: any(map(needs_version_2, study["data"])),
    lambda study: any(isinstance(level, dict) for factor in study["factors"] for level in factor["levels"]),
    lambda study: any(field in study for field in ("cells", "confounding", "whole_plots", "fold_over")),
)


def version_needed(study: dict[str, Any]) -> int:
    """The oldest format that holds the study, so that as many releases as possible can open it."""
    if study.keys() & {"stages", "waves", "block_sizes", "empty_cells"} or not isinstance(
        study.get("fold_over", {}).get("factor"), str | None
    ):
        return 3
    return 2 if any(needs(study) for needs in _NEEDS_VERSION_2) else 1


def encode(assigned: Assigned) -> dict[str, Any]:
    plan, origins = assigned.plan, assigned.origins
    study = {**_encode_plan(plan), **_encode_origin(origins[-1]), "cell_of_unit": assigned.unit_cells.tolist()}
    if plan.is_folded:
        study["fold_over"]["first_half"] = _encode_origin(origins[0])
    for stored, origin in zip(study.get("waves", ()), origins):
        stored |= {
            **_encode_origin(origin),
            "before": origin.before,
            **({"slots": origin.slots} if origin.slots else {}),
        }
    return study


def decode(study: dict[str, Any]) -> tuple[Plan, np.ndarray, tuple[Origin, ...]]:
    first_half = study.get("fold_over", {}).get("first_half")
    origins = map(_decode_origin, study.get("waves") or filter(None, [first_half, study]))
    return _decode_plan(study), np.array(study["cell_of_unit"], dtype=np.intp), tuple(origins)


def _encode_origin(origin: Origin) -> dict[str, Any]:
    return {"seed": None if origin.seed is None else str(origin.seed), "sampler": origin.sampler}


def _decode_origin(stored: dict[str, Any]) -> Origin:
    seed = None if stored["seed"] is None else int(stored["seed"])
    return Origin(seed, stored["sampler"], stored.get("before"), tuple(stored.get("slots", ())))


def _encode_plan(plan: Plan) -> dict[str, Any]:
    units, calibration = plan.units, plan.calibration
    kept = dict.fromkeys(plan.data if plan.block_sizes else [units.id_column, *units.group_columns, *plan.variables])
    return {
        "formula": plan.formula,
        "balance": plan.balance,
        "missing": plan.missing,
        "factors": [
            {"name": factor.name, "levels": list(map(encode_value, factor.levels))} for factor in plan.cells.factors
        ],
        "generators": [vars(generator) for generator in plan.generators],
        "effects": plan.effects,
        "shares": plan.shares.tolist(),
        "id_column": units.id_column,
        "block_column": units.block_columns if len(units.block_columns) > 1 else units.block_column,
        "cluster_column": units.cluster_column,
        "tiers": [
            {
                "groups": tier.groups,
                "balance": tier.balance,
                "columns": plan.columns[tier.balance],
                "accept": tier.accept,
                "given_thresholds": tier.thresholds and _finite_or_null(tier.thresholds),
                "method": method,
                "pilot_rate": rate,
            }
            for tier, method, rate in zip(plan.tiers, calibration.methods, calibration.rates)
        ],
        "thresholds": _finite_or_null(calibration.thresholds),
        "ids": units.ids,
        "unit_of_row": units.of_row.tolist(),
        "block_of_unit": units.blocks.tolist(),
        "covariates": [{"name": name, "values": values.tolist()} for name, values in plan.covariates.items()],
        "variables": plan.variables,
        "data": [encode_column(plan.data[name]) for name in kept if name is not None],
        **_encode_structure(plan),
    }


def _encode_structure(plan: Plan) -> dict[str, Any]:
    """The fields that only some kinds of design have."""
    fields: dict[str, Any] = {}
    if not plan.regular or plan.cells.at_centre.any():
        centres = [factor.centre for factor in plan.cells.factors]
        fields["cells"] = {
            "plackett_burman": plan.plackett_burman,
            "centres": centres,
            "levels": plan.cells.codes.tolist(),
        }
    if plan.blocking:
        words, replicates = plan.blocking.confounding.words, plan.blocking.replicates.tolist()
        fields["confounding"] = {"words": words, "blocks_of_replicate": replicates}
    if _is_plain_split_plot(plan):
        fields["whole_plots"] = _encode_groups(plan.units.plots[0])
    elif plan.units.in_stages:
        kinds = {"whole_plots": plan.units.plots, "crossed_blocks": plan.units.crossed}
        fields["stages"] = {name: list(map(_encode_groups, groups)) for name, groups in kinds.items()}
    if plan.empty_cells:
        fields["empty_cells"] = plan.empty_cells
    if plan.block_sizes:
        fields["block_sizes"] = plan.block_sizes
    if plan.is_replayed:
        fields["waves"] = [
            {"rows": n_rows, **({"design": _encode_plan(design)} if design else {})} for n_rows, design in plan.waves
        ]
    if plan.is_folded:
        folded = plan.folded_factors
        factor = folded[0] if folded and len(folded) == 1 else folded
        fields["fold_over"] = {"factor": factor, "halves": [_encode_plan(each.design) for each in plan.drawn_apart]}
    return fields


def _is_plain_split_plot(plan: Plan) -> bool:
    """Whether format version 2 holds it: equal whole plots of single rows, and whole replicates in both stages."""
    units, layout = plan.units, plan.layout
    if not isinstance(layout, StagedLayout) or len(units.plots) != 1 or len(layout.stages) != 2:
        return False
    is_even = layout.equal_shares and not np.ptp(layout.stages[1].block_sizes)
    has_leftovers = any(stage.quotas[1].any() for stage in layout.stages)
    return is_even and not (has_leftovers or units.crossed or units.cluster_column)


def _encode_groups(groups: Groups) -> dict[str, Any]:
    return {"columns": groups.columns, "factors": groups.factors, "plot_of_unit": groups.of_unit.tolist()}


def _decode_groups(stored: dict[str, Any]) -> Groups:
    return Groups(tuple(stored["columns"]), np.array(stored["plot_of_unit"], dtype=np.intp), tuple(stored["factors"]))


def _with_structure(plan: Plan, study: dict[str, Any]) -> Plan:
    if stored := study.get("confounding"):
        words = tuple(tuple(map(tuple, each)) for each in stored["words"])
        replicates = np.array(stored["blocks_of_replicate"], dtype=np.intp)
        plan = replace(plan, blocking=Blocking(Confounding(plan.cells.corners, words), replicates))
    stages = {"whole_plots": [study["whole_plots"]]} if "whole_plots" in study else study.get("stages")
    if stages:
        plots, crossed = (
            tuple(map(_decode_groups, stages.get(kind, ()))) for kind in ("whole_plots", "crossed_blocks")
        )
        plan = replace(plan, units=with_people(replace(plan.units, plots=plots, crossed=crossed), plan.cells))
    if stored := study.get("fold_over"):
        folded = stored["factor"] and reversed_factors(plan.cells, stored["factor"])
        halves = tuple(Wave(len(half.data), half) for half in map(_decode_plan, stored["halves"]))
        plan = replace(plan, waves=halves, is_folded=True, folded_factors=folded)
    if stored := study.get("waves"):
        waves = [Wave(each["rows"], _decode_plan(each["design"]) if "design" in each else None) for each in stored]
        if sum(each.n_rows for each in waves) != len(plan.data):
            raise ValueError("its waves do not add up to its rows")
        plan = replace(plan, waves=tuple(waves))
    return replace(
        plan, block_sizes=tuple(study.get("block_sizes", ())), empty_cells=tuple(study.get("empty_cells", ()))
    )


def _listed_cells(factors: list[Factor], stored: dict[str, Any]) -> Cells:
    centred = tuple(replace(factor, centre=centre) for factor, centre in zip(factors, stored["centres"]))
    return Cells(centred, np.array(stored["levels"], dtype=np.int64))


def _decode_plan(study: dict[str, Any]) -> Plan:
    factors = [Factor(factor["name"], tuple(map(decode_value, factor["levels"]))) for factor in study["factors"]]
    limits.require_at_most(len(factors), limits.FACTORS, "factors", "")
    generators = tuple(Generator(each["factor"], each["sign"], tuple(each["word"])) for each in study["generators"])
    ids, of_row = study["ids"] and tuple(study["ids"]), np.array(study["unit_of_row"], dtype=np.intp)
    rows = range(len(of_row))
    tiers = study["tiers"]
    plan = Plan(
        formula=study["formula"],
        balance=study["balance"],
        missing=study["missing"],
        effects=tuple(map(tuple, study["effects"])),
        generators=generators,
        cells=_listed_cells(factors, study["cells"]) if "cells" in study else build_cells(factors, generators),
        plackett_burman=study["cells"]["plackett_burman"] if "cells" in study else None,
        shares=np.array(study["shares"], dtype=np.int64),
        units=Units(
            study["id_column"],
            block_columns(study["block_column"]),
            study["cluster_column"],
            ids,
            canonical_order(ids) if ids else np.array(rows),
            of_row,
            np.array(study["block_of_unit"], dtype=np.intp),
        ),
        data=pd.DataFrame({each["name"]: decode_column(each) for each in study["data"]}, index=rows),
        variables=tuple(study["variables"]),
        covariates=pd.DataFrame(
            {each["name"]: each["values"] for each in study["covariates"]}, index=rows, dtype=float
        ),
        columns={tier["balance"]: tier["columns"] for tier in tiers},
        tiers=tuple(
            TierRequest(
                tuple(tuple(map(tuple, group)) for group in tier["groups"]),
                tier["balance"],
                tier["accept"],
                tier["given_thresholds"] and _null_as_infinite(tier["given_thresholds"]),
            )
            for tier in tiers
        ),
        calibration=Calibration(
            _null_as_infinite(study["thresholds"]),
            tuple(tier["method"] for tier in tiers),
            tuple(tier["pilot_rate"] for tier in tiers),
        ),
    )
    return _with_structure(plan, study)


def _finite_or_null(values: tuple[float, ...]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def _null_as_infinite(values: list[float | None]) -> tuple[float, ...]:
    return tuple(math.inf if value is None else value for value in values)
