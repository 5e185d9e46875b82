"""Figures, on matplotlib (the `plot` extra). Each function takes an optional `ax` and returns it.

`labels` maps the names of variables, levels and outcomes to what is printed, as in `compare`.
A figure of several panels divides the place of `ax`, which becomes its first panel.
"""

from .designs import balance, distances, love, power, variance_reduction
from .diagnostics import box_cox, residuals
from .estimates import half_normal, pareto
from .field_map import layout
from .intervals import effects
from .means import cube, interaction, main_effects
from .null import null_distribution

__all__ = [
    "balance",
    "box_cox",
    "cube",
    "distances",
    "effects",
    "half_normal",
    "interaction",
    "layout",
    "love",
    "main_effects",
    "null_distribution",
    "pareto",
    "power",
    "residuals",
    "variance_reduction",
]
