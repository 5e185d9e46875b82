"""What to offer when a design cannot be laid out. Each offer has been tried before it is made."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..arguments import is_integer
from ..errors import FacrerandError
from ..treatments.blocking import is_by_replicate
from ..treatments.centre_points import with_centre
from ..treatments.confounding import read_confounding
from ..treatments.refusals import BadSplit
from ..treatments.selection import Selection
from .declaration import Declaration

# Whether the design can be laid out once these arguments are changed.
Works = Callable[[dict[str, Any]], bool]


def _written(changes: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in changes.items())


def _replicates(given: Declaration, selection: Selection) -> int:
    """Those that a design by counts asks for, rounded up."""
    if given.data is None:
        return len(given.confound) if is_by_replicate(given.confound) else 1
    return max(1, -((int(given.center_points) - int(given.data)) // int(selection.counts.sum())))


def _counts_that_work(given: Declaration, selection: Selection, least: int, works: Works) -> str:
    """The smallest `data` of `least` replicates or more, with more centre points if need be. Empty if none is found."""
    size, centres = int(selection.counts.sum()), int(given.center_points)
    groups = max([1, *(int(count) for count in (given.blocks, given.whole_plots) if is_integer(count))])
    # A replicate fills a number of blocks or whole plots that divides its size.
    shared = math.gcd(groups, size)
    steps = [groups // filled for filled in range(1, shared + 1) if shared % filled == 0]
    tried = [len(given.confound)] if isinstance(given.confound, list | tuple) else []
    for replicates in tried or sorted({least + -least % step for step in steps}):
        changes: dict[str, Any] = {"data": replicates * size + centres}
        if centres:
            blocks = int(given.blocks) if is_integer(given.blocks) else 1
            if given.blocks is None and given.confound is not None:
                with suppress(FacrerandError):
                    blocks = replicates * read_confounding(given.confound, selection.cells).blocks_in_replicate
            if more := -centres % (max(blocks, 1) * int(with_centre(selection.cells).at_centre.sum())):
                changes = {"data": changes["data"] + more, "center_points": centres + more}
        if works(changes):
            return _written(changes)
    return ""


def with_counts(message: str, given: Declaration, selection: Selection, works: Works) -> str:
    if not given.by_count:
        return message
    cause = message.partition(". ")[0].rstrip(".")
    if given.lacks_replicates:
        counts = _counts_that_work(given, selection, int(given.blocks), works)
        ways = [f"{counts} for a replicate in each block"] * bool(counts)
        ways += ["confound='auto' to split one replicate"] * works({"confound": "auto"})
        return f"{cause}. Give {', or '.join(ways)}." if ways else message
    if not given.needs_whole_replicates:
        return message
    counts = _counts_that_work(given, selection, _replicates(given, selection), works)
    stated = [name for name in ("blocks", "whole_plots") if getattr(given, name) is not None]
    otherwise = "".join(f", or change {name}=" for name in stated if f"Change {name}=" in message)
    return f"{cause}. Use {counts}{otherwise}." if counts else message


def with_automatic(error: BadSplit, given: Declaration, selection: Selection, works: Works) -> str:
    """The offer keeps the numbers of runs and blocks, which effects that were written out may have implied."""
    changes: dict[str, Any] = {"confound": "auto"}
    if given.by_count and given.blocks is None:
        changes["blocks"] = _replicates(given, selection) * error.blocks
    if given.data is None and is_by_replicate(given.confound):
        changes["data"] = len(given.confound) * len(selection.cells) + int(given.center_points)
    return f"{str(error).rstrip('.')}, or use {_written(changes)}." if works(changes) else str(error)
