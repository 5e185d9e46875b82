"""What an effect is, on each scale, in words."""

import numpy as np

from ..inference.distributions import BINOMIAL, DIFFERENCE, ODDS_RATIO, POISSON, Scale
from ..model.model import Model
from ..model.transformations import transformation_of, untransformed_name
from .prose import sentence_list


def is_ratio(scale: Scale | None) -> bool:
    return scale is not None and scale is not DIFFERENCE


def measure(model: Model, scale: Scale | None) -> str:
    """Such as "risk ratio". Empty for a linear model's plain effect."""
    distribution = model.study.distribution
    if scale is None:
        return {BINOMIAL: "log odds ratio", POISSON: "log rate ratio", None: ""}[distribution]
    if scale is ODDS_RATIO:
        return "odds ratio"
    if distribution is POISSON or distribution is BINOMIAL or model.is_binary:
        return f"{'rate' if distribution is POISSON else 'risk'} {scale.name}"
    return f"ratio of {'geometric ' * bool(transformation_of(model))}means"


def plural_of(what: str) -> str:
    """For a `measure`."""
    return what.replace("ratio of", "ratios of") if what.startswith("ratio of") else f"{what}s"


def outcome_on(model: Model, scale: Scale | None) -> str:
    """A ratio of geometric means is one of what stands inside the logarithm."""
    return untransformed_name(model) if is_ratio(scale) and transformation_of(model) else model.outcome.name


def in_own_units(model: Model, scale: Scale | None, mean: float) -> float:
    """Beside ratios of geometric means, a mean of logarithms is turned back too."""
    transformation = transformation_of(model) if is_ratio(scale) else None
    return mean if transformation is None else float(transformation.back(np.array(mean)))


def scale_notes(model: Model, scale: Scale | None) -> list[str]:
    what, distribution = measure(model, scale), model.study.distribution
    plural = plural_of(what)
    if scale is None and distribution is None:
        return ["The outcome is binary, so effects are differences in proportions."] * model.is_binary
    if scale is None:
        given = [
            *["the other factors"] * (len(model.study.cells.factors) > 1),
            *["the covariates"] * bool(model.pieces),
        ]
        given += ["the blocks"] * (model.n_blocks > 1)
        conditional = f", conditional on {sentence_list(given)}" * bool(given and distribution is BINOMIAL)
        return [f"Effects are {plural}{conditional}."]
    if distribution is None:
        return [f"Effects are {plural}."]
    equally = ", equally, whatever its exposure" * (model.outcome.exposure is not None)
    return [f"Effects are {plural}. They are marginal: each mean averages every unit's prediction{equally}."]


def interaction_note(scale: Scale | None) -> str:
    return (
        f"A two-factor interaction is {'a ratio of ratios' if is_ratio(scale) else 'half a difference of differences'}."
    )


def weight_notes(model: Model) -> list[str]:
    study, trials = model.study, model.outcome.trials
    wording = (
        (study.weights, "Units are weighted by {}, as sampling weights."),
        (study.counts, "Each row stands for as many units as {} says."),
    )
    return [text.format(values.name) for values, text in wording if values is not None and values is not trials]
