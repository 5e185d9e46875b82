"""The order that a reader would take labels to have, such as Placebo before Aspirin or 5 mg before 10 mg.

It never decides a sign, since released results must stay as they are. It decides when to warn that the
alphabet has put a factor's levels the other way round.
"""

import re
from collections.abc import Sequence
from typing import Any

from .values import label_key

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
_NOTHING_DONE = re.compile(
    r"\b(controls?|ctrl|ctl|cont|placebo|sham|vehicle|saline|none|nothing|nil|no|not|non|without|absent|off|false"
    r"|untreated|unexposed|baseline|standard|std|usual|comparison|reference|waitlist|waiting|default|neutral)\b"
)
_NEGATION = re.compile(r"(un|non|no|not|in|dis)[-_ ]?")
# In a conflict task such as Stroop's, these are the treatment.
_CONFLICTS = ("incongruent", "incompatible", "inconsistent")
# Each scale lists its steps from low to high, and each step its spellings.
_SCALES = [
    [step.split("/") for step in scale.split()]
    for scale in (
        "low/lo/l/lower medium/med/mid/middle/moderate/intermediate/normal/m high/hi/h/higher",
        "small/s medium/m large/big/l",
        "short medium long/tall",
        "slow medium fast",
        "cold cool warm hot",
        "weak/mild/light moderate/medium strong/severe/heavy",
        "less/few/fewer more/many",
        "min/minimum max/maximum",
        "before/pre after/post",
        "old/current/existing new",
        "minus/negative/neg/- plus/positive/pos/+",
        "bad/poor fair good",
        "disagree agree",
    )
]
_LEAST_FOR_A_SCALE = 2


def evident_order(levels: Sequence[Any]) -> tuple[list[Any], int]:
    """The levels from low to high, and how many of the first the labels place. The rest stay as given."""
    keys = {level: label_key(level).replace("_", " ") for level in levels}
    if ordered := _ordered(keys):
        return ordered, len(levels)
    controls = [level for level, key in keys.items() if _is_control(key, list(keys.values()))]
    if len(controls) != 1:
        return list(levels), 0
    others = {level: key for level, key in keys.items() if level != controls[0]}
    ordered = _ordered(others)
    return [*controls, *(ordered or others)], len(levels) if ordered or len(others) == 1 else 1


def _is_control(key: str, keys: list[str]) -> bool:
    negation = _NEGATION.match(key)
    is_negated = negation and key[negation.end() :] in keys and key not in _CONFLICTS
    return bool(_NOTHING_DONE.search(key) or key == "0" or is_negated)


def _ordered(keys: dict[Any, str]) -> list[Any] | None:
    """By the numbers in labels that are otherwise alike, or else by the steps of one scale."""
    if len(keys) < _LEAST_FOR_A_SCALE:
        return None
    templates = {re.sub(r"\s|s\b", "", _NUMBER.sub("#", key)) for key in keys.values()}
    if len(templates) == 1:
        return sorted(keys, key=lambda level: [float(number) for number in _NUMBER.findall(keys[level])])
    for scale in _SCALES:
        steps = {level: _step(key, scale) for level, key in keys.items()}
        if -1 not in steps.values() and len(set(steps.values())) == len(steps):
            return sorted(steps, key=steps.__getitem__)
    return None


def _step(key: str, scale: list[list[str]]) -> int:
    # A single letter or sign counts only as the whole label, or in brackets.
    words = {key, *re.findall(r"[^\W\d]{2,}", key), *re.findall(r"\((.)\)", key)}
    steps = [number for number, spellings in enumerate(scale) if words.intersection(spellings)]
    return steps[0] if len(steps) == 1 else -1
