"""Tiers as users declare them, and as lists of effects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arguments import is_number, number_in
from ..errors import FacrerandError, suggestion
from ..formulas.parse import parse_effects
from ..treatments.aliases import Aliases
from ..treatments.cells import Cells, Effect, label


@dataclass(frozen=True)
class Tier:
    """Effects that are balanced together, on what earlier tiers have left.

    Parameters
    ----------
    effects
        A formula such as ``"A + B"``, or a list of labels such as ``["A", "A:B"]``.
    accept
        The chance, in (0, 1], that the whole tier passes given the earlier ones.
    threshold
        In place of `accept`, the largest distance allowed: one number, or one for each effect by label.
    balance
        This tier's own covariates. By default, the design's.
    pooled
        Give the tier one joint distance and not one for each effect.
    """

    effects: str | Sequence[str]
    accept: float | None = None
    _: KW_ONLY
    threshold: float | Mapping[str, float] | None = None
    balance: str | None = None
    pooled: bool = False

    def __post_init__(self) -> None:
        if (self.accept is None) == (self.threshold is None):
            raise FacrerandError("A Tier needs exactly one of accept and threshold.")
        if self.accept is not None:
            number_in("accept", self.accept, 0, 1, "(]")
        elif isinstance(self.threshold, Mapping) and not self.pooled:
            object.__setattr__(self, "threshold", dict(self.threshold))
            for effect, value in self.threshold.items():
                number_in(f"The threshold of {effect}", value, 0, math.inf, "(]")
        else:
            number_in("threshold", self.threshold, 0, math.inf, "(]")
        if isinstance(self.effects, list):
            object.__setattr__(self, "effects", tuple(self.effects))


@dataclass(frozen=True)
class TierRequest:
    """Each of `groups` gets one distance. `thresholds`, if given, has an entry for each group."""

    groups: tuple[tuple[Effect, ...], ...]
    balance: str
    accept: float | None
    thresholds: tuple[float, ...] | None = None


def balances_of(tiers: Any) -> list[str | None]:
    return [tier.balance for tier in (tiers if isinstance(tiers, list | tuple) else [tiers]) if isinstance(tier, Tier)]


def resolve_tiers(tiers: Any, effects: Sequence[Effect], balance: str | None, cells: Cells) -> list[TierRequest]:
    single = is_number(tiers) or isinstance(tiers, Tier)
    given = [tiers] if single else list(tiers) if isinstance(tiers, list | tuple | np.ndarray) else []
    if given and all(isinstance(tier, Tier) for tier in given):
        return [_explicit(tier, effects, balance, cells) for tier in given]
    if not given or not all(is_number(tier) for tier in given):
        raise FacrerandError(
            "tiers must be an acceptance rate, a list of rates by interaction order, or a list of Tier "
            f"objects; got {tiers!r}. For no balancing, pass balance=None and leave out tiers=."
        )
    rates = [number_in("accept, in tiers,", rate, 0, 1, "(]") for rate in given]
    distinct = Aliases(cells).distinct(effects)
    requests = []
    for order, rate in enumerate(rates, start=1):
        groups = tuple((effect,) for effect in distinct if min(len(effect), len(rates)) == order)
        if groups and balance is not None:
            requests.append(TierRequest(groups, balance, rate))
    return requests


def named_effects(given: Any, role: str, declared: Sequence[Effect], cells: Cells) -> list[Effect]:
    """Effects from a formula or a list of labels, spelt as the design spells them."""
    by_label = {label(effect): effect for effect in declared}
    by_factors = {frozenset(effect): effect for effect in declared}
    effects = []
    for text in given if isinstance(given, tuple) and given else [given]:
        for effect in [by_label[text]] if isinstance(text, str) and text in by_label else parse_effects(text, role):
            for name in effect:
                if name not in cells.names:
                    raise FacrerandError(
                        f"{role} uses {name!r}, which is not a factor of the design. {suggestion(name, cells.names)}"
                    )
            effects.append(by_factors.get(frozenset(effect), tuple(sorted(effect, key=cells.names.index))))
    return effects


def _explicit(tier: Tier, declared: Sequence[Effect], balance: str | None, cells: Cells) -> TierRequest:
    effects = Aliases(cells).distinct(named_effects(tier.effects, "A Tier", declared, cells))
    balance = balance if tier.balance is None else tier.balance
    if balance is None:
        raise FacrerandError(f"The Tier for {tier.effects!r} has no covariates. Give it or the Design a balance.")
    if not effects:
        raise FacrerandError(f"The Tier for {tier.effects!r} is aliased with the intercept. Remove it.")
    groups = (tuple(effects),) if tier.pooled else tuple((effect,) for effect in effects)
    if tier.threshold is None:
        return TierRequest(groups, balance, float(tier.accept or 1))
    if not isinstance(tier.threshold, Mapping):
        return TierRequest(groups, balance, None, (float(tier.threshold),) * len(groups))
    given = {named_effects(key, "threshold", declared, cells)[0]: value for key, value in tier.threshold.items()}
    if set(given) != set(effects):
        raise FacrerandError(
            f"threshold must have one entry for each of {', '.join(map(label, effects))}; "
            f"got {', '.join(map(label, given))}."
        )
    return TierRequest(groups, balance, None, tuple(float(given[effect]) for effect in effects))
