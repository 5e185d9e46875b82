"""The public face of an analysis: check the arguments, then hand over."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from .. import limits
from ..allotment.assigned import Assigned
from ..allotment.joining import joined_assignments
from ..arguments import Seed, draw_count, error_rate, integer_seed, is_number, job_count, one_of
from ..design.assignment import Assignment, contents_of
from ..errors import FacrerandError, warn
from ..files.reader import Data, as_frame
from ..formulas.from_r import explaining_arguments
from ..formulas.spelling import names_in
from ..inference.default_test import Settings
from ..inference.drawing import Drawing
from ..inference.pvalues import ALTERNATIVES
from ..model.estimands import effects
from ..model.events import distribution_named
from ..model.from_assignment import study_from_assignment, with_factors
from ..model.from_data import study_from_data
from ..model.instrument_bars import read_bars
from ..model.model import Model
from ..model.received import received_argument, with_received
from ..model.roles import GroupArguments
from ..model.study import parse_model
from ..model.weights import with_weights
from ..sampling.draws import SAMPLERS
from ..units.units import block_columns, plot_factors_in
from .any_statistic import StatisticTest, run_test
from .fitting import fit_model
from .groups_only import GroupsOnly
from .outcomes import AnyResults, Outcomes
from .results import Results, cautions_of
from .testing import tests_of


@explaining_arguments
class Analysis:
    """A linear, logit or Poisson model for a factorial experiment, to be tested by redoing its randomization.

    Parameters
    ----------
    formula
        Such as ``"score ~ (A + B + C)^2 + pretest"``. ``"y ~ A*B*(x1 + x2)"`` is Lin's estimator, and
        ``"y1 + y2 ~ A*B"`` has two outcomes. ``"y ~ A*B + Error(id/(A*B))"`` names the strata, as in R.
    data
        The outcomes and covariates: a DataFrame, or the path of a file.
    assignment
        The study's `Assignment`. Rows join on its id, and the draws follow its design. Without one
        the factors come from `data`, and complete randomization is assumed. Assignments that were made apart may be
        given as a list. Each is then a block, redrawn by its own design.
    factors
        Without an assignment, the randomized columns. By default, the two-valued and text ones; failing
        those, the ``factor()`` terms, or else the evenly crossed numbers.
    levels
        Without an assignment, each factor's levels, lowest first. It may also order an outcome's two labels.
    blocks
        Without an assignment, the column whose groups were randomized within. With a list of columns, here and in
        `clusters`, each combination of their values is a group.
    clusters
        The column whose groups were assigned whole. Or groups within which the factors vary, such as respondents or
        sites: the results then generalize to other such groups, and nothing is drawn.
    whole_plots
        Without an assignment, groups that got some factors whole, such as ``{"school": ["A"], "room": ["B"]}``. Given
        only a column, its factors are those that never vary within its groups.
    family
        ``"binomial"`` for a binary outcome or ``cbind(events, others)``; ``"poisson"`` for counts, which may have an
        ``offset(log(exposure))``. Effects are then on the link's scale, and ``scale=`` gives risks and ratios.
    weights
        A column of sampling weights, as in R's estimatr.
    freq_weights
        A column that says how many identical units each row stands for.
    received
        For factors that not everyone complied with, the column of what was received, as in ``{"A": "took_a"}``. Their
        effects are then those of take-up, by two-stage least squares, and keep the factors' names.
    missing
        ``"raise"``, or ``"indicator"`` to fill a covariate's gaps with its mean and add a term that marks them.

    Examples
    --------
    >>> import pandas as pd
    >>> import facrerand as fr
    >>> plots = pd.DataFrame({"water": ["low"] * 5 + ["high"] * 5, "yield": [4, 6, 5, 5, 5, 8, 7, 9, 8, 8]})
    >>> fr.Analysis("yield ~ water", plots).fit().tidy()[["estimate", "std_error", "p_value"]].round(3)
            estimate  std_error  p_value
    effect
    water        3.0      0.447    0.008
    """

    def __init__(
        self,
        formula: str,
        data: Data,
        assignment: Assignment | Sequence[Assignment] | None = None,
        *,
        factors: Sequence[str] | None = None,
        levels: Mapping[str, Sequence[Any]] | None = None,
        blocks: str | Sequence[str] | None = None,
        clusters: str | Sequence[str] | None = None,
        whole_plots: Mapping[Any, str | Sequence[str]] | str | Sequence[str] | None = None,
        family: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        received: Mapping[str, str] | None = None,
        missing: str = "raise",
    ) -> None:
        if isinstance(whole_plots, Mapping):
            plots = plot_factors_in(whole_plots)
        else:
            plots = {} if whole_plots is None else {block_columns(whole_plots, "whole_plots"): ()}
        groups = GroupArguments(block_columns(blocks), block_columns(clusters, "clusters"), plots)
        self._text, self._groups_only = formula, None
        distribution, taken = distribution_named(family), received_argument(received)
        fills_gaps = one_of("missing", missing, ("raise", "indicator")) == "indicator"
        assigned = None if assignment is None else _joined(assignment)
        with_own_role = [*(each for each in (weights, freq_weights) if isinstance(each, str)), *taken.values()]
        used = [*names_in(formula), *with_own_role]
        if assigned is None:
            frame = as_frame(data, [*groups.blocks, *groups.clusters], used)
            named = [factors] if isinstance(factors, str) else factors
            randomized = list(named) if isinstance(named, Collection) else []
        else:
            frame = as_frame(data, assigned.plan.label_columns, used, assigned.plan.units.ids)
            randomized = list(assigned.plan.cells.names)
        seen = with_factors(frame, assigned) if assigned and "|" in str(formula) else frame
        text, in_bars, doubts = read_bars(formula, seen, randomized)
        if in_bars and taken:
            raise FacrerandError("The formula names the instruments already, so leave received= out.")
        if in_bars and assigned is None and factors is None:  # As in fixest, the other terms are controls.
            factors = list(in_bars)
        # Without them, a dot in the formula does not take the weights for a covariate.
        unseen = [
            name for name in (*with_own_role, *in_bars.values()) if name not in (*names_in(text), *groups.columns)
        ]
        table = frame.drop(columns=unseen, errors="ignore")
        try:
            if assigned is not None:
                study = study_from_assignment(text, table, assigned, factors, levels, groups)
            else:
                model, grouped = parse_model(text, list(frame.columns), list(frame.columns), groups.columns)
                groupings = [*filter(None, [groups.blocks, groups.clusters]), *plots, *grouped.groupings]
                if groupings and not model.terms and len(frame):
                    if distribution or weights is not None or freq_weights is not None or model.offsets or taken:
                        raise FacrerandError(
                            "A model with no factor takes no family, weights, offset or received=. Leave them out."
                        )
                    self._groups_only = GroupsOnly(formula, model, frame, groupings)
                    return
                study = study_from_data(text, table, factors, levels, groups)
        except FacrerandError as error:
            if doubts:
                raise FacrerandError(f"{doubts[0]} As blocks: {error}") from None
            raise
        study = replace(study, distribution=distribution, fills_gaps=fills_gaps, cautions=doubts + study.cautions)
        self._study = with_received(with_weights(study, frame, weights, freq_weights), frame, in_bars or taken)
        self._models = [Model(self._study, outcome) for outcome in study.formula.outcomes]
        if len({each.outcome.name for each in self._models}) < len(self._models):
            raise FacrerandError("Two outcomes count the same events. Fit each by itself.")
        if len({each.outcome.trials_are_units for each in self._models}) > 1:
            raise FacrerandError("Some outcomes' units are rows, and others' are trials. Fit each by itself.")

    def fit(
        self,
        *,
        draws: int = 1999,
        seed: Seed = None,
        null: str = "effect",
        se: str = "HC2",
        alpha: float = 0.05,
        alternative: str = "two-sided",
        sampler: str = "auto",
        n_jobs: int | None = -1,
        method: str = "randomization",
    ) -> AnyResults:
        """Fit the model, and refit it for assignments that the design could have made.

        Returns `Results`. With several outcomes, it returns a mapping from each to its `Results`, whose own
        ``tidy()`` and ``summary()`` adjust the p-values across outcomes.

        Parameters
        ----------
        draws
            How many assignments to draw. A small acceptable set is enumerated, unless a sampler is named.
        null
            ``"effect"`` removes the other effects' estimates before testing each one; ``"sharp"``
            leaves the outcomes as they are.
        se
            ``"HC2"`` (CR2 with clusters), ``"classical"``, or ``"design"``, which allows for the gain from
            rerandomization.
        alpha
            Intervals have level 1 - `alpha`.
        alternative
            ``"two-sided"``, ``"greater"`` or ``"less"``.
        sampler
            ``"auto"``, ``"reference"``, ``"fast"`` or ``"walk"``. From 10,000 units, ``"auto"`` shuffles them in
            bundles, and the others singly.
        n_jobs
            joblib's number of workers. No result depends on it.
        method
            ``"asymptotic"`` takes p-values and intervals from large-sample theory, with no draws.
        """
        if self._groups_only is not None:
            return cast(AnyResults, self._groups_only)
        if is_number(null):
            raise FacrerandError(
                f"To test against {null:g}, fit with no null=, and call contrast(factor, value={null:g})."
            )
        null, clustered = one_of("null", null, ("effect", "sharp")), self._models[0].clustered
        if null == "sharp":
            self._require_draws("The sharp test")
            if self._study.distribution is not None:
                raise FacrerandError(
                    "The sharp test needs no family, so leave one out. Or use p_global, which is exact."
                )
        if self._study.received and (null == "sharp" or str(se).lower() in ("classical", "design")):
            raise FacrerandError(
                "With received=, leave null= and se= at their defaults. For the sharp test, fit the effects of the "
                "assignment: if take-up has none, nor has that."
            )
        allows_cr2 = clustered or self._study.units.people is not None
        se = one_of("se", se, ("HC2", "CR2", "classical", "design") if allows_cr2 else ("HC2", "classical", "design"))
        if clustered and se == "classical":
            raise FacrerandError("se='classical' would ignore the clusters. Leave se at its default, which gives CR2.")
        if se == "classical" and not self._models[0].can_pool_variances:
            raise FacrerandError(
                "se='classical' would ignore overdispersion or the weights. Leave se at its default. A family's own "
                "errors are in results.glm."
            )
        asymptotic = one_of("method", method, ("randomization", "asymptotic")) == "asymptotic"
        if asymptotic and null == "sharp":
            raise FacrerandError("The sharp test is exact because it draws. Leave out either null= or method=.")
        drawing = _drawing(draws, seed, sampler, n_jobs)
        alpha, alternative = error_rate(alpha), one_of("alternative", alternative, ALTERNATIVES)
        can_draw = self._study.error_clusters is None and not any(each.has_too_much_to_shuffle for each in self._models)
        settings = Settings(drawing if can_draw and not asymptotic else None, null, alpha, alternative)
        if se == "design" and not self._study.problem.balance.restricts:
            warn(
                "se='design' changes nothing, as no balance criterion is known. If there was one, pass the assignment."
            )
        elif se == "design" and not self._study.problem.balance.has_limit_law:
            warn(
                "se='design' rests on large-sample theory that does not cover waves, so these are the usual errors. To "
                "have errors that gain from the covariates, add them to the formula."
            )
            se = "HC2"
        fits = [fit_model(model, se, settings) for model in self._models]
        groups = [[] if each.model.shortfalls else list(each.model.joint_effects.values()) for each in fits]
        tests = tests_of([(each, effects(each.model), own) for each, own in zip(fits, groups)])
        results = {each.model.outcome.name: Results(each, test, drawing.seed) for each, test in zip(fits, tests)}
        for caution in dict.fromkeys(caution for each in results.values() for caution in cautions_of(each)):
            warn(caution)
        return cast(AnyResults, Outcomes(results) if len(results) > 1 else next(iter(results.values())))

    def test(
        self,
        statistic: Callable[[pd.DataFrame], float],
        *,
        draws: int = 1999,
        seed: Seed = None,
        alternative: str = "two-sided",
    ) -> StatisticTest:
        """The exact test of no effect of anything, for a statistic of your own.

        `statistic` takes your data frame and returns one number. For each draw it gets the same frame with that
        draw's factor columns. The result has `statistic`, `p_value`, `null_distribution` and `seed`. A two-sided
        p-value is twice the smaller one-sided one, so the statistic need not be centred on zero.
        """
        drawing, alternative = _drawing(draws, seed, "auto", 1), one_of("alternative", alternative, ALTERNATIVES)
        self._require_draws("test()")
        self._models[0].require_assigned("test()")
        if self._models[0].strata[0].regression.is_counted:
            raise FacrerandError("test() shuffles rows, and here a row counts many units. Give it a row for each unit.")
        for caution in self._study.cautions:
            warn(caution)
        return run_test(self._study, statistic, drawing, alternative)

    def _require_draws(self, what: str) -> None:
        if self._groups_only is not None:
            raise FacrerandError(f"{what} shuffles the factors, and this model has none. Add one to the formula.")
        if self._study.mixed_clusters is not None:
            raise FacrerandError(
                f"{what} redoes the randomization, in which the clusters of {self._study.mixed_clusters.name} had no "
                "part. Leave them out, or give them as blocks= if the factors were randomized within them."
            )
        if any(each.has_too_much_to_shuffle for each in self._models):
            raise FacrerandError(
                f"{what} shuffles the units, and a table of counts is shuffled only in a model of the factors alone. "
                "Use the default test, or give a row for each unit."
            )
        fix = "Use the default test, which then needs no draws."
        limits.require_at_most(len(self._study.cells), limits.CELLS, "cells to shuffle", fix)

    def __repr__(self) -> str:
        return f"<Analysis {self._text!r}: call .fit()>"


def _joined(given: Any) -> Assigned:
    members = list(given) if isinstance(given, list | tuple) and given else [given]
    for each in members:
        if not isinstance(each, Assignment):
            raise FacrerandError(
                "assignment must be what design.assign(), design.adopt() or load() returns, or a list of those; "
                f"got a {type(each).__name__}."
            )
    return joined_assignments([contents_of(each) for each in members])


def _drawing(draws: Any, seed: Seed, sampler: str, n_jobs: Any) -> Drawing:
    return Drawing(
        draw_count("draws", draws), integer_seed(seed), one_of("sampler", sampler, SAMPLERS), job_count(n_jobs)
    )
