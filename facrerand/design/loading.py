"""A saved study back into an `Assignment`, with no formula evaluated and nothing unpickled."""

import os

from ..allotment import adoption
from ..errors import FacrerandError
from ..record import encoding, sealing
from .assignment import Assignment
from .design import Design, design_from


def load(path: str | os.PathLike[str]) -> Assignment[Design]:
    """The assignment that `Assignment.save` wrote, with its design.

    Its data are the columns that the design used: the id, blocks, clusters, whole plots and covariates.
    """
    study, as_saved = sealing.read(path)
    try:
        plan, cells, origins = encoding.decode(study)
        for design in [*(place.design for place in plan.drawn_apart), *[plan] * (not plan.is_replayed)]:
            if len(design.thresholds) != len(design.constraints):
                raise ValueError("its thresholds do not fit its tiers")
        adoption.require_possible(plan, cells)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise FacrerandError(
            f"{os.fspath(path)} does not hold a valid study ({error}). Restore it from a backup."
        ) from None
    return Assignment(design_from(plan), cells, origins[-1].seed, origins[-1].sampler, origins, as_saved)
