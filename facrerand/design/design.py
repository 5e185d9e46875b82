"""The public face of a design: check the arguments, then hand over."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..allotment import adoption, extending
from ..allotment.declaration import Declaration
from ..allotment.declaring import can_confound, make_plan
from ..allotment.drawing import draw_study, warn_if_untestable
from ..allotment.lists import with_permuted_blocks
from ..allotment.plan import Plan
from ..allotment.runs import BLOCK
from ..arguments import Seed, draw_count, integer_seed, is_integer, job_count, number_in, one_of
from ..balance.tiers import Tier, named_effects
from ..errors import FacrerandError, warn
from ..files.reader import Data, as_frame
from ..formulas.from_r import explaining_arguments
from ..planning.imbalance import require_a_unit_for_each_cell, variance_reductions
from ..planning.noise import at_this_size, noise_for
from ..planning.power import power_table, tradeoff_table
from ..planning.sample_size import sample_sizes
from ..report import aliasing, describe
from ..sampling.draws import SAMPLERS, draw_many
from ..tables.summary import Summary, Table
from .assignment import Assignment


@explaining_arguments
class Design:
    """A factorial design that rerandomizes until its covariates are balanced.

    Factors and units
    -----------------
    effects
        The factors and the effects that matter, such as ``"~ (A + B + C)^2"``. With no table of units,
        ``"~ A*B + Error(block/A)"`` also says which factors go to which plots.
    levels
        Each factor's levels, lowest first, such as ``{"A": ("off", "on")}``. The default is -1 and 1.
    data
        A row for each unit: a DataFrame, a polars or Arrow table, or the path of a file.
        Or the number of runs, centre points included; they are numbered in a column `run`, which is
        the id. By default, the runs of one replicate. A table of one unit begins a study that grows by
        `Assignment.extend`.
    id
        The column that identifies units. Outcomes join on it, and row order stops mattering.
    sizes
        Counts, proportions or a ratio such as ``[1, 2]`` for the cells, in the order of `cells` or as a mapping
        from tuples of levels. With clusters, they count clusters. A zero leaves that cell empty.

    Balance
    -------
    balance
        The covariates, such as ``"~ age + log(income)"``. None is complete randomization.
    tiers
        An acceptance rate for all effects together, rates by interaction order (the last covers
        the higher orders), or a list of `Tier` objects.
    thresholds
        ``"auto"`` keeps chi-squared thresholds where a pilot confirms them; ``"chi2"`` and
        ``"empirical"`` force one kind.
    missing
        ``"raise"``, or ``"indicator"`` to fill gaps with the mean and balance the gaps too.

    Groups of units
    ---------------
    blocks
        A column whose groups are each randomized by themselves, such as sites. With a list of columns, each
        combination of their values is a block. With a number of runs, it is a count.
    clusters
        A column whose groups get one treatment each, such as the villages that households live in.
    whole_plots
        Groups that get some factors whole, such as ``{"school": ["A"], "room": ["B"]}``. The data show whether
        they nest or cross, and the other factors go to the rows.
    whole_plot_factors
        With one kind of whole plot, its factors. `whole_plots` is then its column, or with a number of runs
        the count of whole plots over all blocks.
    crossed_blocks
        Two columns, such as ``["person", "period"]``. Each cell is equally often in every group of both, as in
        a Latin square or a cross-over.
    block_sizes
        With a number of slots as `data`, an allocation list: permuted blocks whose sizes are drawn from these.
        `blocks` is then a number of strata, which share the slots equally.

    Fewer or extra runs
    -------------------
    runs
        The best fraction with so many runs in a replicate. It keeps the formula's interactions apart. 12, 20 and 24
        runs are Plackett-Burman designs.
    resolution
        The smallest fraction with this resolution.
    generators
        A regular fraction, such as ``"E = A:B:C:D"`` or ``"D = A:B; E = -A:C"``.
    confound
        The effects to give up so that blocks can be smaller than a replicate: ``"A:B:C"``, several joined
        by ``;``, or a list with an entry for each replicate. ``"auto"`` chooses the least harmful, and
        ``"partial"`` chooses different ones for the replicates.
    center_points
        How many of the runs have every numeric two-level factor at its midpoint.

    Examples
    --------
    >>> import facrerand as fr
    >>> design = fr.Design("~ A*B", "~ low_income + teacher_salary", fr.datasets.districts(), id="district")
    >>> design.criteria().round(3)
       tier effect  df  threshold  variance_reduction
    0     1      A   2      0.211               0.948
    1     1      B   2      0.211               0.948
    2     2    A:B   2      0.211               0.948
    >>> design.assign(seed=1)
    <Assignment: 303 units in 4 cells, seed 1>
    """

    _plan: Plan

    def __init__(
        self,
        effects: str,
        balance: str | None = None,
        data: Data | int | None = None,
        *,
        tiers: float | Sequence[float] | Tier | Sequence[Tier] = (0.01, 0.1),
        id: str | None = None,
        levels: Mapping[str, Sequence[Any]] | None = None,
        thresholds: str = "auto",
        missing: str = "raise",
        sizes: Sequence[float] | Mapping[Any, float] | None = None,
        blocks: str | Sequence[str] | int | None = None,
        clusters: str | None = None,
        generators: str | Sequence[str] | None = None,
        runs: int | None = None,
        resolution: int | None = None,
        confound: str | Sequence[str] | None = None,
        center_points: int = 0,
        whole_plots: Mapping[Any, str | Sequence[str]] | str | Sequence[str] | int | None = None,
        whole_plot_factors: str | Sequence[str] | None = None,
        crossed_blocks: Sequence[str] | None = None,
        block_sizes: int | Sequence[int] | None = None,
    ) -> None:
        given = Declaration(
            effects=effects,
            balance=balance,
            data=data,
            tiers=tiers,
            id=id,
            levels=levels,
            thresholds=thresholds,
            missing=missing,
            sizes=sizes,
            blocks=blocks,
            clusters=clusters,
            generators=generators,
            runs=runs,
            resolution=resolution,
            confound=confound,
            center_points=center_points,
            whole_plots=whole_plots,
            whole_plot_factors=whole_plot_factors,
            crossed_blocks=crossed_blocks,
            block_sizes=block_sizes,
        )
        self.__dict__["_plan"] = make_plan(given)
        for caution in describe.design_warnings(self._plan, given.by_count, partial(can_confound, given)):
            warn(caution)

    def _with_plan(self, plan: Plan) -> "Design":
        return self if plan is self._plan else design_from(plan)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Design cannot be changed. Declare a new one.")

    def __repr__(self) -> str:
        return f"<Design {self._plan.formula!r}: {len(self._plan.data):,} units, {len(self._plan.cells):,} cells>"

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each treatment combination, in lexicographic order, and a column for each factor."""
        return self._plan.cells.frame()

    @property
    def resolution(self) -> int | None:
        """The length of the shortest word in a fraction's defining relation. None for a full factorial."""
        return self._plan.resolution

    @property
    def word_lengths(self) -> pd.Series:
        """How many words of each length, from 3 up, the defining relation has.

        A Plackett-Burman design has only partial words. Each counts as the square of its aliasing, so 1/3 as 1/9.
        """
        counts = self._plan.word_lengths
        index = pd.Index(list(counts), name="length", dtype=np.int64)
        return pd.Series(list(counts.values()), index, np.int64 if self._plan.regular else float, name="words")

    def contrasts(self) -> pd.DataFrame:
        """The expanded design matrix: a row for each cell, and a column for `Intercept` and each distinct effect.

        For a Plackett-Burman design, these are only the formula's effects.
        """
        plan, cells = self._plan, self._plan.cells
        effects = [(), *(plan.aliases.spanning(plan.effects) if plan.regular else plan.effects)]
        labels = [name for effect in effects for name in cells.column_labels(effect)]
        matrix = np.hstack([cells.regressors(effect) for effect in effects])
        return pd.DataFrame(matrix if (matrix % 1).any() else matrix.astype(int), columns=labels)

    def criteria(self) -> pd.DataFrame:
        """A row for each constraint: `tier`, `effect`, `df`, `threshold`, `variance_reduction`."""
        return describe.criteria_table(self._plan)

    def aliases(self) -> pd.DataFrame:
        """For each effect, those it cannot be told from. The `Intercept` row is the defining relation.

        For a Plackett-Burman design, the share of each omitted two-factor interaction that an estimate includes.
        """
        return aliasing.alias_table(self._plan)

    def summary(self) -> Summary:
        """The layout, the factor coding, the criterion and any aliases."""
        plan = self._plan
        tables = [Table("Constraints", self.criteria().set_index("effect"))] if plan.tiers else []
        tables += aliasing.summary_tables(plan)
        notes = describe.design_notes(plan) + describe.design_cautions(plan)
        return Summary(f"Design: {plan.formula}", describe.design_facts(plan), tables, notes)

    def assign(self, seed: Seed = None, *, sampler: str = "auto") -> Assignment["Design"]:
        """Draw the study's assignment. With no seed, one is drawn and kept in `assignment.seed`."""
        seed, sampler = integer_seed(seed), one_of("sampler", sampler, SAMPLERS)
        if self._plan.grows and len(self._plan.waves) == 1:
            _, cells, origin = extending.last_wave_drawn(self._plan, np.zeros(1, dtype=np.intp), (), seed)
            return Assignment(self, cells, seed, origin.sampler, (origin,))
        self._require_one_wave("assign")
        plan, cells, used = draw_study(with_permuted_blocks(self._plan, seed), seed, sampler)
        adoption.require_possible(plan, cells)
        warn_if_untestable(plan, cells, used)
        return Assignment(self._with_plan(plan), cells, seed, used)

    def _require_one_wave(self, method: str) -> None:
        if self._plan.is_replayed:
            raise FacrerandError(
                f"{method}() is for a study's first units, and this design is enrolled in waves. Add units with "
                "assignment.extend(). To see other assignments that it could have made, use sample()."
            )

    def sample(self, size: int, seed: Seed = None, *, sampler: str = "auto", n_jobs: int | None = -1) -> np.ndarray:
        """Acceptable assignments, a row each, as row numbers of `cells` with units in the data's order."""
        plan, size = self._plan, draw_count("size", size, least=0)
        limits.require_at_most(
            size * len(plan.data), limits.ARRAY_ENTRIES, "draws times units", "Sample in parts, each with its own seed."
        )
        options = integer_seed(seed), one_of("sampler", sampler, SAMPLERS), job_count(n_jobs)
        if plan.block_sizes and BLOCK not in plan.data and size:  # Each list has blocks of its own.
            seeds = np.random.SeedSequence(options[0]).generate_state(size, np.uint64).tolist()
            return np.array([draw_study(with_permuted_blocks(plan, each), each, "reference")[1] for each in seeds])
        draws, done = np.empty((size, len(plan.data)), dtype=plan.layout.cell_type), 0
        for cells in draw_many(plan.problem, size, *options)[0] if size else ():
            draws[done : done + len(cells)] = cells.take(plan.units.of_row, axis=1)
            done += len(cells)
        return draws

    def adopt(self, frame: Data) -> Assignment["Design"]:
        """The assignment in a frame's factor columns; an error if this design could not have made it."""
        self._require_one_wave("adopt")
        if self._plan.block_sizes and BLOCK not in self._plan.data:
            raise FacrerandError(
                "A list that was made elsewhere has blocks of its own. Declare the Design with its table, less the "
                "factors, and with blocks= for its column of blocks. Then adopt it."
            )
        table = as_frame(frame, self._plan.label_columns, ids=self._plan.units.ids, only_text=True)
        cells = adoption.cells_in(self._plan, table)
        adoption.require_possible(self._plan, cells)
        return Assignment(self, cells, None, None)

    def power(
        self,
        effect: float | Sequence[float],
        sd: float | None = None,
        r2: float = 0,
        alpha: float = 0.05,
        *,
        power: float = 0.8,
        whole_plot_sd: float | Mapping[str, float] | None = None,
        risk: float | None = None,
        icc: float | None = None,
        waves: int | None = None,
    ) -> pd.DataFrame:
        """For each effect, `std_error`, `power` and the smallest effect `detectable` with the given power.

        `effect` is the size to detect; a list gives a row for each `size` and effect. `sd` is the outcome's
        standard deviation within a cell, and `r2` the share of that variance which the balanced covariates explain.
        Columns ending in `_complete` give the same without rerandomization. Both are for the formula's model, with no
        covariates. If the design balances nothing, `r2` is instead the share that covariates in the model take out, and
        `_complete` is without them. Effects that are lost to blocks have no row.

        With clusters, give `icc`, the correlation of two rows in one cluster. `sd` is then that of the rows, and
        unequal clusters are allowed for. Without it, `sd` is that of the clusters' means. `r2` is a share of those.

        For a binary outcome, give `risk` in place of `sd`: its chance at a factor's low level, averaged over the other
        factors. `effect` is then a difference in risk, negative for a fall, and `detectable` is in the same direction.

        A split plot also needs `whole_plot_sd`, the standard deviation of the noise that a whole plot's units share.
        With several kinds of whole plot it may be a mapping from their columns. `sd` is then that of the rest, and
        `r2` holds at every level.

        `waves` plans for units that arrive so many at a time, in the order of the data, and are added by `extend`.

        Where the model leaves an effect under 30 residual degrees of freedom, power is from the noncentral t, since
        the normal law would overstate it. Where it leaves none, `sd` is taken as known, with a warning.
        """
        several = isinstance(effect, Sequence | np.ndarray | pd.Series) and not isinstance(effect, str)
        sizes = [_effect_size(size) for size in (np.asarray(effect, object).ravel() if several else [effect])]
        if not sizes:
            raise FacrerandError("effect is an empty list. Give at least one size to detect.")
        plan = extending.in_waves_of(self._plan, waves)
        noise = at_this_size(plan, noise_for(plan, sd, r2, whole_plot_sd, risk, icc), icc)
        table = power_table(plan, sizes, noise, *_levels(alpha, power))
        return table if several else table.droplevel("size")

    def sample_size(
        self,
        effect: float,
        sd: float | None = None,
        r2: float = 0,
        alpha: float = 0.05,
        *,
        power: float = 0.8,
        whole_plot_sd: float | Mapping[str, float] | None = None,
        risk: float | None = None,
        icc: float | None = None,
    ) -> pd.DataFrame:
        """For each effect, the units (or clusters) that reach `power`: `n`, and `n_complete` with no criterion.

        The arguments are those of `power`. Blocks and whole plots keep their size, and grow in number. `n` includes
        the centre points: as many as now, or with blocks as many in each. With clusters, `n_rows` is the rows in `n`.
        """
        noise = noise_for(self._plan, sd, r2, whole_plot_sd, risk, icc)
        return sample_sizes(self._plan, _effect_size(effect), noise, *_levels(alpha, power))

    def tradeoff(
        self,
        accept: Sequence[float] = (0.5, 0.1, 0.01, 1e-3, 1e-4, 1e-6),
        *,
        r2: float = 0.5,
        tier: int = 1,
        draws: int = 1999,
    ) -> pd.DataFrame:
        """What other acceptance rates for one tier would buy in precision and cost in candidates."""
        count = len(self._plan.tiers)
        if not count:
            raise FacrerandError("This design balances nothing. Declare it with covariates, as in balance='~ x'.")
        if not is_integer(tier) or not 1 <= tier <= count:
            raise FacrerandError(f"tier must be the number of one of the design's {count} tiers; got {tier!r}.")
        rates = [number_in("accept", rate, 0, 1, "(]") for rate in np.ravel(accept).tolist()]
        return tradeoff_table(self._plan, rates, tier, number_in("r2", r2, 0, 1, "[]"), draw_count("draws", draws))

    def simulate(
        self,
        draws: int = 1000,
        covariates: str | None = None,
        *,
        effects: str | None = None,
        seed: Seed = None,
        sampler: str = "auto",
        n_jobs: int | None = -1,
        waves: int | None = None,
    ) -> pd.DataFrame:
        """The variance reduction that acceptable draws show, as a table of covariates by effects.

        `covariates` and `effects` are formulas, and may go beyond what the design balances. `waves` is as in `power`.
        """
        plan = extending.in_waves_of(self._plan, waves)
        if covariates is None and not plan.tiers:
            raise FacrerandError("This design balances nothing. Name the columns to look at with covariates='~ x'.")
        require_a_unit_for_each_cell(plan)
        values = plan.covariates if covariates is None else plan.evaluate(covariates)[0]
        chosen = plan.effects if effects is None else named_effects(effects, "effects", plan.effects, plan.cells)
        options = integer_seed(seed), one_of("sampler", sampler, SAMPLERS), job_count(n_jobs)
        return variance_reductions(plan, values, chosen, draw_count("draws", draws), *options)


def design_from(plan: Plan) -> Design:
    """A design whose plan is already made, as a record's is."""
    design = object.__new__(Design)
    design.__dict__["_plan"] = plan
    return design


def plan_of(design: Design) -> Plan:
    """For later stages. It is not an attribute, since every public attribute is a promise to users."""
    return design._plan


def _effect_size(value: Any) -> float:
    return number_in("effect", value, -math.inf, math.inf)


def _levels(alpha: float, power: float) -> tuple[float, float]:
    alpha = number_in("alpha", alpha, 1e-12, 1)
    return alpha, number_in("power", power, alpha, 1)
