"""An effect's statistic against its distribution under the null."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..analysis.results import Results, findings_of
from ..analysis.unrestricted import unrestricted_null
from ..errors import FacrerandError, suggestion
from ..formulas.from_r import explaining_arguments
from ..report.names import Labels, Names
from ..tables import numbers
from .canvas import Canvas
from .style import COLOURS, require
from .text import literal
from .wording import named_effects, sign_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@explaining_arguments
def null_distribution(
    results: Results,
    effect: str | None = None,
    *,
    unrestricted: bool = False,
    labels: Labels = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One effect's t over the draws, with the observed value. By default, the first effect's.

    With `unrestricted`, draws that ignore the balance criterion are laid over them in another colour. They spread
    more widely, which is why a test that forgets the criterion loses power.
    """
    require(results, Results)
    findings, table, names = findings_of(results), results.tidy(), Names(labels)
    effect = table.index[0] if effect is None else effect
    if effect not in table.index:
        raise FacrerandError(f"{effect!r} is not an effect in these results. {suggestion(effect, table.index)}")
    draws, (observed, p_value) = (results.null_distribution[effect], table.loc[effect, ["statistic", "p_value"]])
    shown = {f"{len(draws):,} draws": draws}
    line = f"observed t = {observed:.2f} (p-value {numbers.p_value(p_value)})"
    if unrestricted:
        others, their_p_values = unrestricted_null(findings)
        shown = {
            f"balanced assignments (p-value {numbers.p_value(p_value, 3)})": draws,
            f"all assignments (p-value {numbers.p_value(their_p_values[effect], 3)})": others[effect],
        }
        line = f"observed t = {observed:.2f}"
    # A few wild draws, common with tiny cells, would squeeze the rest into one bar.
    sizes = pd.concat(shown.values()).abs()
    finite = sizes[np.isfinite(sizes)]
    reach = max(1.5 * finite.quantile(0.99), 1e-6) if len(finite) else 1.0
    edge = float(np.clip(observed, -50 * reach, 50 * reach))
    canvas = Canvas(ax, 5.8, 2.7)
    ax = canvas.ax
    for (label, values), colour in zip(shown.items(), (COLOURS[0], COLOURS[4]) if unrestricted else COLOURS[5:]):
        # Both have the same area, although one may have been enumerated.
        weights, opacity = np.full(len(values), len(draws) / len(values)), 0.6 if unrestricted else 1
        ax.hist(
            values.clip(-reach, reach),
            bins=51,
            range=(-reach, reach),
            weights=weights,
            color=colour,
            alpha=opacity,
            label=label,
        )
    marker = "black" if unrestricted else COLOURS[1]
    ax.axvline(edge, color=marker, lw=2, label=line)
    if findings.settings.alternative == "two-sided":
        ax.axvline(-edge, color=marker, lw=1, ls="--", label="its mirror image")
    ax.set(xlabel=f"t for {literal(named_effects(findings, names)[effect])} under the null", ylabel="Draws")
    notes = sign_notes(findings, [effect], [effect], names)
    if wild := int((sizes > reach).sum()):
        notes.append(f"The end bars also hold the draws beyond them: {wild:,} in all.")
    if edge != observed:
        notes.append("The observed t lies further out than it is drawn.")
    return canvas.finish(notes)
