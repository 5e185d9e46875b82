"""Functions and arguments that users of R and pandas reach for and that we lack, each with what to write instead."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ..errors import FacrerandError, suggestion

Public = TypeVar("Public", bound=Callable[..., Any])

_AS_BLOCKS = "If units were randomized within these groups, take it out of the formula and pass blocks={0!r}."
_AS_SURFACE = "Write the terms out, as in x1*x2 + I(x1^2) + I(x2^2), and list the columns in factors=."
_LOG_RANK = (
    "A linear model cannot allow for censored times. Put {0} on the left, and in place of fit() call "
    "test(lambda d: survdiff(d[{0!r}], d[{1!r}], d[{2!r}])[0], alternative='greater'). That is the log-rank test "
    "of {2}, with survdiff from statsmodels.duration.survfunc, where {1} must be 1 for an event and 0 otherwise."
)
_PLAIN_SURVIVAL = re.compile(r"\(\s*([\w.]+)\s*,\s*([\w.]+)\s*\)\s*~\s*([\w.]+)\s*$")
# {0} and {1} stand for the columns that follow the function's name in the formula.
_FUNCTIONS = {
    "strata": _AS_BLOCKS,
    "cluster": "If these groups were assigned whole, take it out of the formula and pass clusters={0!r}.",
    "interaction": "Write {0}:{1} for an interaction. For groups that are combinations, pass a list as blocks=.",
    "Error": "Add it as a term of its own, as in y ~ A + Error({0}).",
    **dict.fromkeys(("FO", "SO", "TWI", "PQ"), _AS_SURFACE),
}

_GROUPS = "Name groups in the formula, as in y ~ A + (1|site), or with blocks= or clusters= in Analysis."
_MISSING = (
    "Rows with no outcome are left out of the model, with a warning. To drop others, pass data.dropna(subset=[...])."
)
_ERRORS = "Choose the errors in fit, with se='HC2' or se='classical'. With clusters= in Analysis they are CR2."
_LEVEL = "Give alpha= to fit: 0.05 is for 95% intervals, which are always in the table."
_ADJUSTED = "Every table has both p_value and p_adjusted, which allows for all of its rows. Leave it out."
_HEADER = "The first row is the header. For a file with none give names=[...], and to pass over rows skiprows=."
_DELIMITER = "The delimiter is found from the file. Leave it out."
_ARGUMENTS = {
    "subset": "Select the rows first, as in data.query('age > 18'), and pass that table.",
    **dict.fromkeys(("na_action", "na_rm", "missing"), _MISSING),
    **dict.fromkeys(("random", "groups", "fixed_effects", "re_formula"), _GROUPS),
    **dict.fromkeys(("se_type", "vcov", "cov_type", "robust", "se"), _ERRORS),
    **dict.fromkeys(("conf_level", "conf_int", "level", "ci"), _LEVEL),
    **dict.fromkeys(("adjust", "p_adjust"), _ADJUSTED),
    **dict.fromkeys(("header", "col_names"), _HEADER),
    **dict.fromkeys(("sep", "delimiter", "delim"), _DELIMITER),
    **dict.fromkeys(("type", "typ"), "Sums of squares are always Type III. Leave it out."),
    **dict.fromkeys(("offset", "exposure"), "Write it in the formula, as in count ~ A + offset(log(years))."),
    "link": "The family decides the link: logit or log. For risk differences or ratios, give scale= to tidy().",
    **dict.fromkeys(("exponentiate", "exp"), "For ratios, pass scale='ratio' or scale='odds_ratio'."),
    **dict.fromkeys(("instruments", "iv", "endog"), "Give Analysis received={'offered': 'took'}, for each factor."),
    "contrasts": "Factors are coded for you. Order their levels with levels=, and compare them with contrast().",
    **dict.fromkeys(("xlab", "ylab", "main"), "Rename variables with labels=, or call .set(xlabel=...) on the figure."),
    "REML": "No variance is fitted by likelihood. Leave it out.",
}
_GIVEN_TWICE = {"means": "For the means of A at each level of B, write means('A:B')."}
_OUR_NAMES = {
    **dict.fromkeys(("sims", "nsim", "nperm", "B", "R"), "draws"),
    **dict.fromkeys(("random_state", "rng"), "seed"),
    **dict.fromkeys(("strata", "block"), "blocks"),
    "cluster": "clusters",
    "newdata": "data",
    "nruns": "runs",
    "ncenter": "center_points",
    "prob_each": "sizes",
    "skip": "skiprows",
    "na_strings": "na_values",
    "dec": "decimal",
    "sheet_name": "sheet",
    "method": "kind",
    "sig_level": "alpha",
    "delta": "effect",
    "specs": "by",
    **dict.fromkeys(("weight", "var_weights", "pweights"), "weights"),
    **dict.fromkeys(("freq", "fweights", "counts"), "freq_weights"),
    **dict.fromkeys(("ICC", "rho"), "icc"),
    **dict.fromkeys(("null", "margin", "mu"), "value"),
}


class _UnknownArgument(FacrerandError, TypeError):
    """Also the TypeError that Python itself would raise."""


def instead_of_function(name: str, rest: str, columns: list[str]) -> str | None:
    """`rest` is the formula after the function's name, and `columns` are the names in it."""
    if name == "Surv":
        plain = _PLAIN_SURVIVAL.match(rest)
        if plain:
            return _LOG_RANK.format(*plain.groups())
        return _LOG_RANK.format("time", "event", "arm") + " Write your own columns for time, event and arm."
    advice = _FUNCTIONS.get(name)
    return advice and advice.format(*columns, "x", "x")


def explaining_arguments(public: Public) -> Public:
    """Make a function, or each public method of a class, say what to write for a keyword that it does not take."""
    if not inspect.isclass(public):
        return cast(Public, _explaining(public, public.__name__))
    for name, method in list(vars(public).items()):
        if inspect.isfunction(method) and (name == "__init__" or not name.startswith("_")):
            setattr(public, name, _explaining(method, public.__name__ if name == "__init__" else name))
    return cast(Public, public)


def _explaining(function: Callable[..., Any], title: str) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name != "self"]
    by_position = [name for name, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for keyword in keywords:
            if keyword not in known:
                raise _UnknownArgument(f"{title} has no argument {keyword}=. {_instead_of_argument(keyword, known)}")
            if keyword in by_position[: len(arguments)]:
                fix = _GIVEN_TWICE.get(title, "Give it once.")
                raise _UnknownArgument(f"{title} got {keyword}= twice, since an unnamed argument stands for it. {fix}")
        return function(*arguments, **keywords)

    return checked


def _instead_of_argument(keyword: str, known: list[str]) -> str:
    name = keyword.replace(".", "_")
    ours = "scale" if name == "type" and "scale" in known else _OUR_NAMES.get(name, name)
    if ours in known:
        return f"Write {ours}= in its place."
    if name == "type" and known == ["data"]:
        return "Predictions are always on the outcome's own scale. Leave it out, and apply any link yourself."
    if name in _ARGUMENTS:
        return _ARGUMENTS[name]
    if (
        ours
        in ("blocks", "clusters", "factors", "levels", "whole_plots", "family", "weights", "freq_weights", "received")
        and "draws" in known
    ):
        return f"Give {ours}= to Analysis."
    if ours == "scale" and ("formula" in known or "draws" in known):
        return "Give scale= to the results' tidy(), summary() or contrast()."
    if ours in ("draws", "seed", "alpha", "alternative") and "formula" in known:
        return f"Give {ours}= to fit."
    return suggestion(keyword, known) if known else "It takes none."
