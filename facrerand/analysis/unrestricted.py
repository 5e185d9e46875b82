"""The test as it would be if the balance criterion were forgotten, to show what the criterion is worth."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import FacrerandError
from ..inference.default_test import run_tests
from ..report.findings import Findings
from ..sampling.problem import Problem


def unrestricted_null(findings: Findings) -> tuple[dict[str, pd.Series], dict[str, float]]:
    """For each effect, its statistics in draws that keep the design's groups and counts, and the p-value from those."""
    study, settings = findings.model.study, findings.settings
    if not study.problem.balance.restricts:
        raise FacrerandError(
            "These draws are unrestricted already, since no balance criterion is known. Leave unrestricted= out, or "
            "if the study was rerandomized, give Analysis its assignment."
        )
    assert settings.drawing is not None
    problem = Problem.unrestricted(study.problem.layout).given_sizes_of(study.unit_cells)
    settings = replace(settings, drawing=replace(settings.drawing, sampler="auto"))
    tests = run_tests([test.family for test in findings.tested.tests], problem, study.unit_cells, settings)
    statistics: dict[str, pd.Series] = {}
    p_values: dict[str, float] = {}
    for test, rows in zip(tests, findings.tested.rows):
        assert test.reference is not None
        effects, scales = findings.effects.index[rows], test.law.error_ratios if findings.credits_design else np.ones(1)
        statistics |= dict(zip(effects, map(pd.Series, (test.reference.draws.statistics / scales).T)))
        p_values |= dict(zip(effects, test.reference.counter.p_values(*test.oriented(settings.alternative))))
    return statistics, p_values
