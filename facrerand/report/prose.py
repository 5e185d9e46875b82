"""A design as a paragraph for a registration or a paper, and the references that such paragraphs cite."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..allotment.assigned import Assigned
from ..allotment.plan import Plan
from ..balance.growth import slots_of_cells
from ..balance.tiers import TierRequest
from ..errors import counted
from ..model.names import PERSON_WORDS, named_like
from ..partitions import lies_within
from ..treatments.cells import Cells
from ..treatments.fractions import ROMAN
from ..units.stages import stages_of
from ..units.units import Groups, Units
from ..version import __version__
from .aliasing import confounding_facts
from .describe import is_split_plot, shape, stage_phrases
from .names import Labels, Names, renameable, renameable_term
from .waves import permuted_blocks, unused_note, wave_sizes

_MOST_ARMS_LISTED = 8

# For each source, how it is cited and how it is listed. docs/references.md lists them too.
REFERENCES = {
    "Bell": (
        "Bell and McCaffrey 2002",
        "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression with "
        "multi-stage samples. Survey Methodology 28, 169-181.",
    ),
    "Branson": (
        "Branson, Dasgupta and Rubin 2016",
        "Branson, Z., Dasgupta, T. and Rubin, D. B. (2016). Improving covariate balance in 2^K factorial designs via "
        "rerandomization with an application to a New York City Department of Education high school study. Annals of "
        "Applied Statistics 10, 1958-1976.",
    ),
    "Greenhouse": (
        "Greenhouse and Geisser 1959",
        "Greenhouse, S. W. and Geisser, S. (1959). On methods in the analysis of profile data. Psychometrika 24, "
        "95-112.",
    ),
    "Holm": (
        "Holm 1979",
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics "
        "6, 65-70.",
    ),
    "Imbens": (
        "Imbens and Rosenbaum 2005",
        "Imbens, G. W. and Rosenbaum, P. R. (2005). Robust, accurate confidence intervals with a weak instrument: "
        "quarter of birth and education. Journal of the Royal Statistical Society A 168, 109-126.",
    ),
    "Lenth": (
        "Lenth 1989",
        "Lenth, R. V. (1989). Quick and easy analysis of unreplicated factorials. Technometrics 31, 469-473.",
    ),
    "Li": (
        "Li, Ding and Rubin 2020",
        "Li, X., Ding, P. and Rubin, D. B. (2020). Rerandomization in 2^K factorial experiments. Annals of Statistics "
        "48, 43-63.",
    ),
    "MacKinnon": (
        "MacKinnon and White 1985",
        "MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent covariance matrix estimators with "
        "improved finite sample properties. Journal of Econometrics 29, 305-325.",
    ),
    "Miettinen": (
        "Miettinen and Nurminen 1985",
        "Miettinen, O. and Nurminen, M. (1985). Comparative analysis of two rates. Statistics in Medicine 4, 213-226.",
    ),
    "Welch": (
        "Welch 1947",
        "Welch, B. L. (1947). The generalization of 'Student's' problem when several different population variances "
        "are involved. Biometrika 34, 28-35.",
    ),
    "Westfall": (
        "Westfall and Young 1993",
        "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley.",
    ),
    "Zhou": (
        "Zhou et al. 2018",
        "Zhou, Q., Ernst, P. A., Morgan, K. L., Rubin, D. B. and Zhang, A. (2018). Sequential rerandomization. "
        "Biometrika 105, 745-752.",
    ),
}


@dataclass
class Prose:
    """Sentences, and the sources that they cite."""

    sentences: list[str] = field(default_factory=list)
    cited: set[str] = field(default_factory=set)

    def add(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def cite(self, source: str) -> str:
        self.cited.add(source)
        return REFERENCES[source][0]

    def finished(self, work: str, labels: Labels, version: str = __version__) -> str:
        paragraph = Names(labels).in_text(" ".join([*self.sentences, f"{work} used facrerand {version}."]))
        references = [REFERENCES[source][1] for source in sorted(self.cited)]
        return "\n".join([paragraph, *["", "References"] * bool(references), *references])


def sentence_list(items: Sequence[object]) -> str:
    texts = list(map(str, items))
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else "".join(texts)


def term_list(terms: Iterable[object]) -> str:
    return sentence_list(list(map(renameable_term, terms)))


def subjects_of(units: Units) -> Groups | None:
    """The groups with repeated measures, if they are named like people. A strip plot's blocks are not."""
    people = units.people
    return people if people is not None and named_like(people.columns[-1], PERSON_WORDS) else None


def _layout(cells: Cells, units: Units, sizes: np.ndarray, n_units: int, kind: str = "") -> Prose:
    """Who was assigned to what. `kind` names a fraction."""
    factors = sentence_list(
        [f"{renameable(each.name)} ({', '.join(map(renameable, each.levels))})" for each in cells.factors]
    )
    corners, centre = sizes[~cells.at_centre], int(sizes[cells.at_centre].sum())
    kind = kind or f"{'' if cells.is_full else 'part of '}a {shape(cells)} factorial design"
    who = counted(n_units, "unit")
    if units.cluster_column is not None:
        who = f"{counted(len(units), 'cluster')} ({renameable_term(units.cluster_column)}) of {who} in all"
    each = f"{corners.min():,}" + f" {'or' if np.ptp(corners) == 1 else 'to'} {corners.max():,}" * bool(np.ptp(corners))
    nouns = units.noun if corners.max() == 1 else f"{units.noun}s"
    at_centre = f", and {centre:,} to the centre point" if centre else ""
    prose = Prose()
    shared_out = f"{each} {nouns} to each of {len(corners):,} treatments"
    if np.ptp(corners) > 1 and len(corners) <= _MOST_ARMS_LISTED:
        arms = np.flatnonzero(~cells.at_centre).tolist()
        shared_out = sentence_list(
            [f"{sizes[arm]:,} {nouns} to ({renameable_term(cells.describe(arm))})" for arm in arms]
        )
    if subjects := subjects_of(units):
        prose.add(f"The study had {n_units:,} observations on {len(subjects):,} subjects.")
    else:
        prose.add(f"The study assigned {who}: {shared_out}{at_centre}.")
    if len(cells.factors) > 1:
        prose.add(f"The treatments formed {kind} in {factors}.")
    else:
        prose.add(f"The treatments were the levels of {factors}.")
    if subjects and not units.crossed:
        inside = [stage for stage in stages_of(units, cells.names) if not lies_within(subjects.of_unit, stage.to)]
        within = [name for stage in inside for name in stage.factors]
        between = [name for name in cells.names if name not in within]
        prose.add(
            f"Within subjects, it varied {term_list(within)}"
            + f"; and between them, {term_list(between)}" * bool(between)
            + "."
        )
        return prose
    if is_split_plot(cells, units):
        plots = units.plots[0]
        prose.add(
            f"It was a split plot: {term_list(plots.factors)} went to {len(plots):,} whole plots "
            f"({renameable_term(plots.name)}), and the other factors to the {units.noun}s within them."
        )
    elif units.plots:
        prose.add(f"The factors were assigned in stages: {'; '.join(stage_phrases(cells, units, renameable_term))}.")
    if units.block_column is not None:
        prose.add(f"Assignment was within {counted(units.n_blocks, 'block')} ({renameable_term(units.block_column)}).")
    for across in units.crossed:
        prose.add(f"These groups were crossed with {counted(len(across), 'block')} ({renameable_term(across.name)}).")
    return prose


def given_data_prose(cells: Cells, units: Units, sizes: np.ndarray, n_units: int) -> Prose:
    prose = _layout(cells, units, sizes, n_units)
    prose.add("The analysis assumes that the assignment was otherwise completely at random.")
    return prose


def assignment_prose(assigned: Assigned) -> Prose:
    plan = assigned.plan
    prose = _layout(plan.cells, plan.units, assigned.cell_sizes, len(plan.data) - assigned.n_unused, _fraction(plan))
    if plan.units.crossed:
        prose.add("Latin squares put each treatment equally often in every row and column, and both were shuffled.")
    if plan.empty_cells:
        prose.add(f"By design, no unit was given {sentence_list([f'({cell})' for cell in plan.empty_cells])}.")
    if plan.generators:
        prose.add(f"Its generators were {sentence_list(plan.generators)}.")
    if plan.is_folded:
        folded = sentence_list(plan.folded_factors or ["every factor"])
        prose.add(f"Block 2 was the fold-over of block 1, with {folded} reversed.")
    if (plan.grows or plan.block_sizes) and np.ptp(plan.shares):
        ratio = ":".join(map(str, slots_of_cells(plan.shares)))
        prose.add(f"The treatments were allocated in the ratio {ratio}.")
    if plan.grows:
        prose.add(f"Enrolment was in {wave_sizes(plan)}.")
    elif plan.is_replayed:
        prose.add(f"Enrolment was in {len(plan.waves):,} waves, each randomized by itself.")
    _drawing(prose, assigned)
    prose.sentences += unused_note(assigned)
    if assigned.members:
        prose.add(f"The records have the checksums {sentence_list([each.checksum() for each in assigned.members])}.")
    else:
        prose.add(f"The study's record has the checksum {assigned.checksum()}.")
    return prose


def _drawing(prose: Prose, assigned: Assigned, name: str = "") -> None:
    """The criterion and the seed, of the whole study or of the wave that has this `name`."""
    plan, origin = assigned.plan, assigned.origins[0]
    for number, wave in enumerate(assigned.drawn_apart, start=1):
        _drawing(prose, wave, f"{'block' if plan.is_folded else 'wave'} {number}" + f" of {name}" * bool(name))
    if plan.grows:
        _growth(prose, plan, name)
    if plan.waves:
        return
    if plan.block_sizes:
        prose.add(f"The allocation list had {permuted_blocks(plan)}.")
    if confounded := confounding_facts(plan):
        prose.add(f"Some effects were confounded with blocks ({'; '.join(text for _, text in confounded)}).")
    _criterion(prose, plan, name)
    subject = "The assignment" + f" of {name}" * bool(name)
    if origin.seed is None:
        prose.add(f"{subject} was made elsewhere, and was checked against this design.")
    else:
        how = "by a random walk among the acceptable assignments" if origin.sampler == "walk" else "at random"
        prose.add(f"{subject} was drawn {how}, with seed {origin.seed}.")


def _growth(prose: Prose, plan: Plan, name: str) -> None:
    which = f"Each {'later ' * bool(plan.drawn_apart)}wave" + f" of {name}" * bool(name)
    within = " within each block" * (plan.units.n_blocks > 1)
    prose.add(f"{which} was drawn from an urn that kept the treatments' totals near their shares{within}.")
    if plan.tiers:
        covariates = term_list(dict.fromkeys(name for tier in plan.tiers for name in _covariates_of(tier)))
        effects = term_list(dict.fromkeys(each.label for each in plan.constraints))
        prose.add(
            f"From several such draws, the study kept the one that best balanced {covariates} over all the "
            f"{plan.units.noun}s so far, by Mahalanobis distance, "
            + (f"for {effects}" if plan.growth.is_symmetric else "among all the treatments")
            + f" (after {prose.cite('Zhou')})."
        )
        _gaps(prose, plan)
    prose.add("Each wave's seed is in the study's record.")


def _fraction(plan: Plan) -> str:
    if plan.plackett_burman:
        return f"a {'folded ' * plan.is_folded}{plan.plackett_burman}-run Plackett-Burman design"
    if plan.generators and plan.resolution:
        return f"a resolution {ROMAN[plan.resolution - 1]} fraction of a {shape(plan.cells)} factorial design"
    return ""


def _percent(rate: float) -> str:
    return np.format_float_positional(100 * rate, precision=2, fractional=False, trim="-") + "%"


def _covariates_of(tier: TierRequest) -> list[str]:
    return [part.strip("~ `") for part in re.split(r"\+(?![^(]*\))", tier.balance)]


def _criterion(prose: Prose, plan: Plan, name: str) -> None:
    if not plan.problem.balance.restricts:
        return
    if "Branson" not in prose.cited:
        prose.add(
            "Only assignments that balanced the covariates, by Mahalanobis distance, were acceptable "
            f"({prose.cite('Branson')})."
        )
    for number, (tier, rate) in enumerate(zip(plan.tiers, plan.calibration.rates), start=1):
        own = [pair for pair in zip(plan.constraints, plan.thresholds) if pair[0].tier == number]
        limited = [constraint.label for constraint, threshold in own if np.isfinite(threshold)]
        if limited:
            among = "those left" if number > 1 else "assignments"
            prose.add(
                f"{f'In {name}, tier' if name else 'Tier'} {number} balanced {term_list(_covariates_of(tier))} for "
                f"{term_list(limited)}, and accepted about {_percent(rate)} of {among}."
            )
    _gaps(prose, plan)


def _gaps(prose: Prose, plan: Plan) -> None:
    filled = "Missing covariate values were filled with the mean, and indicators of them were balanced too."
    if any(name.endswith("[missing]") for name in plan.covariates) and filled not in prose.sentences:
        prose.add(filled)
