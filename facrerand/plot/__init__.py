"""Figures, on matplotlib (the `plot` extra). Each function takes an optional `ax` and returns it.

A figure of several panels divides the place of `ax`, which becomes its first panel.
"""

from .designs import balance, distances, love, power, variance_reduction
from .diagnostics import box_cox, residuals
from .estimates import effects, half_normal, null_distribution, pareto
from .field_map import layout
from .means import cube, interaction, main_effects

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
