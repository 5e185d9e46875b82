"""What a column's English name suggests. It is weak evidence, so it never changes a number."""

import re

from ..columns.values import label_key

# An experiment can also vary these on purpose.
BLOCK_OR_FACTOR_WORDS = "batch class col column field litter row state"
BLOCK_WORDS = BLOCK_OR_FACTOR_WORDS + (
    " block blk bloc rep replicate replication stratum strata pair subject subj participant patient person id site "
    "city town village region county country district school classroom hospital clinic centre center lab farm location "
    "loc rowpos colpos day week year cohort wave session period panelist judge rater taster assessor twinpair"
)
PERSON_WORDS = "id subject subj participant patient person respondent worker rater student pupil child volunteer"
RUN_WORDS = "run runorder batch plot unit specimen sample cage pen tank pot"
TRAIT_WORDS = "sex gender female male woman women man men race ethnicity age agegroup married education educ smoker"
TREATMENT_WORDS = (
    "dose dosage treatment treat trt tx arm group grp condition cond level variety diet product percent amount"
)
COUNT_WORDS = "n count freq frequency weight wt w number total"
TRIAL_WORDS = "n size total trial tries attempt sown sent visitor patient randomized randomised enrolled"
ARM_WORDS = "treatment treat trt tx arm condition cond"


def named_like(name: str, words: str) -> bool:
    """Whether the name, less any number or a suffix such as _id, is one of the words."""
    stem = re.sub(r"[ ._]?(id|no|num|number|code|name|\d+)$", "", label_key(name)) or label_key(name)
    return bool({stem, stem.removesuffix("s"), stem.removesuffix("es"), stem.removeprefix("is_")} & set(words.split()))


def is_named_like_a_logarithm(name: str) -> bool:
    return bool(re.search(r"(^|[ ._])(log|ln)\d*([ ._]|$)", label_key(name)))
