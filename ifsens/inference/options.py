"""What goes with what. The refusals, the test of combinations and the manual's table follow it.

An *option* is something about the data or the model. It has a line below, with the *choices* that
it refuses, such as estimands, models or the preset. All else works together.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ifsens.common.arguments import one_of
from ifsens.design.model import Design
from ifsens.errors import InputError
from ifsens.inference.conventions import is_in_paper
from ifsens.inference.question import Question
from ifsens.nuisances.plan import LearnerPlan
from ifsens.outcomes.base import Outcome
from ifsens.outcomes.censored import Censored
from ifsens.outcomes.competing import Competing
from ifsens.outcomes.missing import PartlyMissing
from ifsens.populations.base import Everyone, Population
from ifsens.populations.overlap import Overlap
from ifsens.populations.sample import Sample
from ifsens.populations.trimmed import Trimmed
from ifsens.sensitivity import OmittedVariable
from ifsens.sensitivity.base import SensitivityModel
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS, OVER_TIME


class Refusal(NamedTuple):
    choices: Sequence[str]
    message: str  # which may name the {choice} and the {option}


class Option(NamedTuple):
    name: str
    refusals: Sequence[Refusal] = ()


PAPER, NUISANCES, OUTCOME_NUISANCES = "preset='paper'", "nuisances=", "outcomes in nuisances="
TRIM, WEIGHTS, STRATA, INDEPENDENCE = "trim=", "weights=", "strata=", "independence="
ADJUSTED_CLUSTERS = "cluster= among the covariates"

SLOPES = Refusal(
    [name for name in ESTIMANDS if name not in OF_ARMS],
    "estimand={choice!r} does not work with {option}. Use an estimand of two arms, such as 'ate', "
    "or leave that option out.",
)
TIMED = Refusal(
    OVER_TIME, "estimand={choice!r} needs a time to event, as in 'Surv(time, died) ~ t | x'."
)
RMST = Refusal(
    ["rmst"],
    "estimand='rmst' does not work with {option}, since time without this event includes time "
    "after a competing one. Use 'rmtl' for the time lost to this event, or Surv(time, status != 0) "
    "for the time free of any event.",
)
WITHIN_AN_ARM = Refusal(
    [name for name, estimand in ESTIMANDS.items() if estimand.uses_observed],
    "estimand={choice!r} does not work with {option}, whose contrasts are all over the whole "
    "population. Use 'ate', or keep two arms with subset=.",
)
OMITTED = Refusal(
    [OmittedVariable.title],
    "OmittedVariable does not work with {option}. Use ExponentialTilt or MarginalSensitivity.",
)
PRESET = Refusal([PAPER], "The paper's preset does not cover {option}. Fit without the preset.")
SUPPLIED = Refusal(
    [NUISANCES, OUTCOME_NUISANCES],
    "nuisances= cannot be used with {option}, since each copy needs predictions of its own. Leave "
    "it out, or fit one copy at a time.",
)
SUPPLIED_OUTCOMES = Refusal(
    [OUTCOME_NUISANCES], "With {option}, nuisances= may hold only the propensity."
)
ONE_ARM = Refusal(
    WITHIN_AN_ARM.choices,
    "estimand={choice!r} averages over one arm only, and so does not work with {option}. Use "
    "'ate', or population='all'.",
)
TRIMMING = Refusal([TRIM], "trim= and {option} each choose a population. Give only one of them.")
SURVEY = Refusal(
    [WEIGHTS, STRATA],
    "{choice} describes how the rows were drawn from a wider population, whereas {option} is "
    "about these rows alone. Give only one of them.",
)
PROJECTION = Refusal(
    [INDEPENDENCE],
    "Independence constraints gain nothing with {option}: it conditions on the covariates, which "
    "already removes all the variance that a projection could. Give independence=None.",
)
OWN_EFFECTS = Refusal(
    [ADJUSTED_CLUSTERS],
    "The covariates identify the clusters, as fixed effects do. So {option} conditions on each "
    "cluster's own effect, which leaves no variation between clusters from which to estimate a "
    "standard error. Leave out cluster= if the rows of a cluster are otherwise independent, or use "
    "population='all'.",
)

# Of the kinds of outcome, and of the populations, the last one that applies is taken.
OUTCOMES: dict[type[Outcome], Option] = {
    Outcome: Option("a complete outcome", [TIMED]),
    PartlyMissing: Option("missing outcomes under missing='keep'", [SLOPES, PRESET, TIMED]),
    Censored: Option("a Surv outcome", [SLOPES, PRESET, SUPPLIED_OUTCOMES]),
    Competing: Option("competing events", [SLOPES, PRESET, SUPPLIED_OUTCOMES, RMST]),
}
POPULATIONS: dict[type[Population], Option] = {
    Everyone: Option("all the rows"),
    Trimmed: Option("trim", [SLOPES, PRESET]),
    Overlap: Option("population='overlap'", [SLOPES, PRESET, ONE_ARM, TRIMMING]),
    Sample: Option(
        "population='sample'", [SLOPES, PRESET, TRIMMING, SURVEY, PROJECTION, OWN_EFFECTS]
    ),
}
OTHERS: dict[Callable[[Question, Sequence[Design]], bool], Option] = {
    lambda _, copies: bool(copies[0].arms): Option(
        "three or more arms", [SLOPES, PRESET, OMITTED, WITHIN_AN_ARM]
    ),
    lambda _, copies: copies[0].strata is not None: Option("strata", [PRESET]),
    lambda question, _: bool(question.groups): Option("by()", [PRESET]),
    lambda _, copies: len(copies) > 1: Option("imputed copies", [SUPPLIED]),
}


def option_of(model: type[SensitivityModel]) -> Option:
    """A model's line, which is made from the estimands that it declares."""
    offers = f"The {{option}} offers {', '.join(map(repr, model.estimands))}, but not {{choice!r}}."
    refusals = []
    for name in ESTIMANDS:
        other = "ExponentialTilt(gamma)" if name in OF_ARMS else "OmittedVariable(cf_y, cf_d)"
        if name not in model.estimands:
            refusals.append(Refusal([name], f"{offers} For that, use sensitivity={other}."))
    unused = Refusal([PAPER], "The paper does not use the {option}. Fit it without the preset.")
    return Option(model.title, refusals if is_in_paper(model) else [unused, *refusals])


def outcome_of(design: Design) -> Outcome:
    return next(kind(design) for kind in reversed(OUTCOMES) if kind.recognises(design))


def outcomes_of(copies: Sequence[Design]) -> list[Outcome]:
    return [outcome_of(design) for design in PartlyMissing.in_all_or_none(copies)]


def kind_of_population(question: Question, plan: LearnerPlan) -> type[Population]:
    name = "overlap" if question.population == "ato" else question.population
    one_of("population", name, dict.fromkeys(kind.name for kind in POPULATIONS))
    return next(kind for kind in reversed(POPULATIONS) if kind.is_asked(name, plan))


def refuse_conflicts(question: Question, plan: LearnerPlan, outcomes: Sequence[Outcome]) -> None:
    """Raise for the first option that does not work with a choice. Each copy has an outcome."""
    designs = [outcome.design for outcome in outcomes]
    options = [OUTCOMES[type(outcome)] for outcome in outcomes]
    options += [option for is_used, option in OTHERS.items() if is_used(question, designs)]
    options += [POPULATIONS[kind_of_population(question, plan)], option_of(type(question.model))]
    singled_out = designs[0].split_rows
    is_chosen = {
        question.estimand: True,
        question.model.title: True,
        PAPER: question.conventions.name == "paper",
        NUISANCES: bool(designs[0].nuisances),
        OUTCOME_NUISANCES: any(not name.startswith("propensity") for name in designs[0].nuisances),
        TRIM: plan.trim > 0,
        WEIGHTS: designs[0].weights is not None,
        STRATA: designs[0].strata is not None,
        INDEPENDENCE: bool(question.constraints.items),
        ADJUSTED_CLUSTERS: singled_out is not None and singled_out.mean() > 0.1,
    }
    for option in options:
        for choices, message in option.refusals:
            for choice in filter(is_chosen.get, choices):
                raise InputError(message.format(choice=choice, option=option.name))
