"""What the figures share. Groups differ in marker as well as colour, so they survive grey print."""

from typing import Any

from ..analysis.groups_only import GroupsOnly
from ..analysis.outcomes import Outcomes
from ..errors import FacrerandError, quoted

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
PALE = "#dddddd"
_MARKERS = "os^Dv<>P"


def look(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def require(value: object, kind: type) -> None:
    if isinstance(value, kind):
        return
    if isinstance(value, Outcomes) and kind.__name__ == "Results":
        raise FacrerandError(
            f"These results hold several outcomes ({quoted(value)}), and a figure shows one. "
            f"Index them, as in results[{next(iter(value))!r}]."
        )
    if isinstance(value, GroupsOnly):
        raise FacrerandError("This model has no factor, so there is nothing to draw. See its variance_components().")
    raise FacrerandError(f"This figure is drawn from a {kind.__name__} object; got a {type(value).__name__}.")
