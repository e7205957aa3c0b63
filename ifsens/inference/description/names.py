"""The names of the variables and their columns, as a reader would write them."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ifsens.common.arguments import whole_number
from ifsens.common.wording import Wording, label, tidy_name
from ifsens.design.data import labels
from ifsens.design.model import Design
from ifsens.errors import InputError, InputTypeError, suggest
from ifsens.inference.analysis import Analysis
from ifsens.populations.base import Everyone

TIMES = "\N{MULTIPLICATION SIGN}"
_MOST_DIGITS = 15


class Names(NamedTuple):
    """Under a report's labels, but for the covariates."""

    outcome: str
    treatment: str
    arms: tuple[str, ...]  # as the data label them
    arm_titles: dict[str, str]  # the head of each arm's column, by its name in our own tables
    contrasts: dict[str, str]  # with a slash for a ratio, by their labels in the results
    covariates: list[str]
    # The column that ``cut`` divides, whose intervals say the rest; or else the expression.
    grouping: str
    estimand: str
    time: str  # the title of an axis of time
    risk: str  # or "cumulative incidence"
    is_risk: bool  # whether that is what an arm's mean is
    mean: str


def names_of(analysis: Analysis) -> Names:
    outcome, question = analysis.first_fit.outcome, analysis.question
    design, spell = outcome.design, question.wording.spell
    expression = question.groups[0].name if question.groups else ""
    cut = re.fullmatch(r"cut\(\s*`?(.+?)`?\s*,.*\)", expression)
    arms = design.arms or design.treatment.labels or ()
    titles = arms
    if len(arms) == 2 and all(labels.truth(arm) is not None for arm in arms):
        titles = ("Control", "Treated")
    sign = "/" if analysis.estimand.is_ratio else "-"
    mean = {1: "time lost", -1: "restricted mean"}.get(question.over_time, "")
    timed = re.match(r"Surv\(\s*`?(.+?)`?\s*[,)]", design.outcome.name)
    is_mean_ratio = question.estimand == "rr" and not outcome.is_binary
    return Names(
        outcome=spell(design.outcome.name),
        treatment=spell(design.treatment.name),
        arms=arms,
        arm_titles=dict(zip(design.arm_names, titles, strict=True)),
        contrasts={
            design.contrast_label(arm): f"{arms[arm]} {sign} {arms[0]}"
            for arm in range(1, len(design.arms))
        },
        covariates=[*design.covariates],
        grouping=spell(cut[1] if cut and cut[1] in design.covariates else expression),
        estimand="ratio of means" if is_mean_ratio else analysis.estimand.label,
        time=spell(timed[1]) if timed and spell(timed[1]) != timed[1] else "Time",
        risk=outcome.mean_name,
        is_risk=outcome.is_binary and not mean,
        mean=mean or (outcome.mean_name if outcome.is_binary else "mean"),
    )


def as_written(design: Design) -> list[str]:
    """The covariates in the formula's order, and then in the data's."""
    terms = design.formula.partition("|")[2]
    in_data = {name: place for place, name in enumerate(design.data_columns)}

    def position(name: str) -> tuple[int, int]:
        found = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", terms)
        return found.start() if found else len(terms), in_data.get(name, 0)

    return sorted(design.covariates, key=position)


def read_wording(analysis: Analysis, given: Any, digits: Any) -> Wording:
    """A report's ``labels`` and ``digits``, checked."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(v, str) for v in given.values()):
        raise InputTypeError("labels must be a dict of text, as in labels={'re78': 'Earnings'}.")
    design, groups = analysis.first_fit.design, analysis.question.groups
    known = [*design.data_columns, design.outcome.name, design.treatment.name]
    known += [each.name for each in groups[:1]]
    for name in given:
        if tidy_name(name) not in known:
            raise InputError(
                f"labels has the key {name!r}, which is not a column of the data, nor the outcome, "
                f"treatment or grouping as you wrote it.{suggest(name, known)}"
            )
    shown = {name: given.get(name, name) for name in design.covariates}
    if len(set(shown.values())) < len(shown):
        raise InputError("labels gives two covariates the same name. Make them differ.")
    if digits is not None and whole_number("digits", digits, 0) > _MOST_DIGITS:
        raise InputError(
            f"digits is the number of decimals, and can be at most {_MOST_DIGITS}; got {digits}."
        )
    spelt = {tidy_name(name): text for name, text in given.items()}
    # A column such as "age-group" is spelt as itself, so that the label of "age" stays out of it.
    spelt |= {name: name for name in design.data_columns if spelt and name not in spelt}
    return Wording(spelt, None if digits is None else int(digits))


def qualifier_of_population(analysis: Analysis, joiner: str) -> str:
    """Its name after the ``joiner``, or nothing if it is the whole population."""
    population = analysis.first_fit.population
    return "" if isinstance(population, Everyone) else joiner + population.label


def readable_columns(analysis: Analysis) -> dict[str, str]:
    """For each column of the design matrix, "cat1: COPD" in place of patsy's "cat1[T.COPD]"."""
    design = analysis.first_fit.design
    pairs = zip(design.columns, design.sources, strict=True)
    spelt = analysis.question.wording.labels
    return {column: _readable(column, sources, design, spelt) for column, sources in pairs}


def _readable(
    column: str, sources: frozenset[str], design: Design, spelt: Mapping[str, str]
) -> str:
    if missing := [name for name in sources if column in (f"is.na({name})", f"is.na(`{name}`)")]:
        return f"{spelt.get(missing[0], missing[0])}: missing"
    codings = [design.codings[name] for name in sources if name in design.codings]
    levels = [spell(each) for coding in codings for each in coding.levels for spell in (str, label)]

    def any_of(texts: Any) -> str:
        return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"

    # Names and levels that we know are matched whole, so that their own brackets and colons stay.
    piece = re.compile(
        rf"`(?P<quoted>[^`]*)`|(?P<text>(?<![\w.])(?:{any_of(sources)})(?![\w.(])|'[^']*'|\"[^\"]*\")"
        rf"|\[(?:(?P<known>{any_of(levels)})|T\.(?P<level>{any_of(levels)}|.*?)|(?P<other>.*?))\]"
        r"(?=:|\Z)|.",
        re.DOTALL,
    )
    words, depth = [], 0
    for found in piece.finditer(column):
        kind, text = found.lastgroup, found[found.lastgroup or 0]
        if kind is None:
            depth += (text == "(") - (text == ")")
            words.append(f" {TIMES} " if text == ":" and not depth else text)
        elif kind in ("quoted", "text"):
            words.append(spelt.get(text, text))
        elif kind == "other" and text.isdigit():  # a column of a spline or a polynomial
            words.append(f", term {int(text) + 1}")
        else:
            words.append(f": {text}")
    return "".join(words)
