"""`ifsens.fit`: the steps of an analysis, in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Literal

from numpy.typing import ArrayLike

from ifsens.common.arguments import explains_keywords, seed_from
from ifsens.common.parallel import one_thread
from ifsens.common.typing import ByRow, Data, Label, Learners, Numbers, RandomState
from ifsens.design.copies import build_designs
from ifsens.design.formula.namespace import caller_namespace
from ifsens.independence.constraints import IndependenceLike
from ifsens.inference.analysis import Analysis
from ifsens.inference.options import outcome_of
from ifsens.inference.question import Question, is_auto, read_constraints, read_model, read_target
from ifsens.nuisances.plan import fold_ids, make_plan
from ifsens.projection.base import Projection
from ifsens.results.findings import conclude
from ifsens.results.results import Results
from ifsens.sensitivity.base import SensitivityModel
from ifsens.sensitivity.estimands import OF_ARMS


@explains_keywords
@one_thread()
def fit(
    formula: str,
    data: Data | Sequence[Data],
    gamma: Numbers | Literal["auto"] | None = None,
    *,
    sensitivity: SensitivityModel | None = None,
    independence: IndependenceLike | None = None,
    estimand: str = "ate",
    population: str | None = None,
    horizon: Numbers | timedelta | Sequence[timedelta] | None = None,
    treated: Label | None = None,
    reference: Label | None = None,
    event: Label | None = None,
    censored: Label | Sequence[Label] | None = None,
    weights: ByRow | None = None,
    cluster: ByRow | None = None,
    strata: ByRow | None = None,
    subset: ByRow | None = None,
    trim: float | None = None,
    missing: str = "drop",
    learners: Learners | None = None,
    nuisances: Data | None = None,
    folds: int | str | ArrayLike = 5,
    repeats: int = 1,
    clip: float | None = None,
    projection: str | Projection | None = None,
    preset: str | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    r"""Estimate a causal effect under several degrees of unmeasured confounding.

    The estimator is one-step and cross-fitted. Under the exponential tilt model, with
    A = 1{T = t}, p = P(T = t | X), D = E[exp(gamma Y) | X, T = t] and r the tilted mean
    E[Y exp(gamma Y) | X, T = t] / D, it estimates E[Y(t)] by the mean of

    .. math:: A Y + (1 - A) r + A \frac{1 - p}{p} \frac{e^{\gamma Y}}{D} (Y - r)

    Independences among the covariates then remove part of its variance.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | covariates"``, with R's or patsy's syntax in each part. A formula
        is code: never take one from a source you do not trust.
    data : data frame, dict of arrays, or imputed copies of one
        A pandas, polars or Arrow table. Multiply imputed data sets are pooled by Rubin's rules.
        Give them as a list, a dict, or one long table as mice, Stata, SAS or SPSS write it.
    gamma : float, array-like or "auto", default 0
        Short for ``sensitivity=ExponentialTilt(gamma)``, which gives both arms the same gamma. The
        summary's tipping point is instead along gamma0 = -gamma1. ``"auto"`` picks a grid that
        suits the outcome's scale and extends beyond that tipping point.
    sensitivity : ExponentialTilt, OmittedVariable or MarginalSensitivity, optional
    independence : optional
        Strings such as ``"a + b _||_ c | s"``, dagitty's model code, `Independence` objects, a
        `Graph`, or what `discover` returns. They name data columns that the covariate part uses.
    estimand : str
        ``"ate"``, ``"att"``, ``"atc"``, ``"rr"``, ``"or"``; the means ``"mean0"``, ``"mean1"``,
        ``"implied0"``, ``"implied1"``; ``"rmst"`` or ``"rmtl"`` for a time to event; or
        ``"plm"`` and, for a continuous treatment, ``"acd"``. ``"ato"`` is short for ``"ate"`` in
        the overlap population.
    population : {"all", "overlap", "sample"}, optional
        The target population. By default, the whole population from which the rows were
        drawn. ``"overlap"`` weights each row by e (1 - e), where e is its propensity, and so is
        about those who could have had either treatment. ``"sample"`` is the rows at hand, given
        their covariates and treatments: the estimate is the same, and the interval shorter.
    horizon : float or array-like, optional
        For the outcome ``Surv(time, event)``, the times by which to estimate the risk.
    treated, event : optional
        The label of the treatment, and of the outcome, that counts as 1. If the status of a time
        to event has three or more values, ``event`` is the cause of interest, whose cumulative
        incidence is estimated. The other causes compete with it.
    censored : optional
        The status value, or values, that mean censored. By default 0, or the first declared
        level of a categorical, as in R.
    reference : optional
        The label of the arm with which each other arm is compared. Three or more arms need it.
    weights : str or array-like, optional
        Sampling weights; not counts of rows, and not inverse propensity weights.
    cluster, strata : str, list of str or array-like, optional
        The primary sampling units, and the strata within which they were sampled. Confidence
        intervals then use the t distribution, on (clusters - strata) degrees of freedom. Several
        columns are crossed. The formula may adjust for the clusters too.
    subset : str or array-like of bool, optional
        The rows to analyse, such as ``"age >= 65"``. As in R's survey package, standard errors
        still use all the clusters and strata.
    trim : float, optional
        Estimate for the rows whose fitted propensity is within ``[trim, 1 - trim]``.
    missing : {"drop", "keep", "raise"}
        What to do with incomplete rows. ``"keep"`` models the probability that the outcome is
        observed, and adds a missingness indicator for each incomplete covariate.
    learners : optional
        Names (``"glm"``, ``"gam"``, ``"forest"``, ``"mean"``), scikit-learn estimators, a
        `SuperLearner`, or a dict of these with keys ``"treatment"`` and ``"outcome"``. By default
        the first three are stacked, and for a continuous outcome their residuals are boosted.
    nuisances : data frame or dict, optional
        Out-of-fold predictions, row for row with ``data``: ``propensity``, ``outcome0`` and
        ``outcome1``, or for ``"plm"`` ``propensity`` (E[T | X]) and ``outcome`` (E[Y | X]).
        Whatever is supplied is not fitted.
    folds : int or array-like
        The number of folds, or each row's fold.
    repeats : int
        The number of random splits into folds. The median estimate over them is reported.
    clip : float, optional
        Propensities are kept within ``[clip, 1 - clip]``. By default the limits depend on the
        arms' sizes, and e or 1 - e is limited only if the estimand divides by it.
    projection : optional
        ``"sieve"`` (the default outside the preset), ``"superlearner"``, a `SieveProjection` or a
        `SuperLearnerProjection`.
    preset : {"paper"}, optional
        The paper's conventions, to reproduce its tables. Other keywords override it.
    random_state : int
        The same seed gives the same numbers, whatever ``n_jobs`` is.
    n_jobs : int, optional
        joblib workers. By default one, or whatever ``joblib.parallel_config`` says.
    progress : bool, optional
        A bar on stderr. By default it appears for long work in a terminal or notebook.

    Returns
    -------
    Results

    References
    ----------
    Chang, Miles, Shpitser, Tchetgen Tchetgen and Malinsky: see the manual's page on the paper.

    Examples
    --------
    >>> import ifsens
    >>> res = ifsens.fit(
    ...     "I(re78 > re75) ~ treat | age + educ + black + married + re74 + re75",
    ...     ifsens.datasets.load_lalonde(),
    ...     gamma=[-1, 0, 1],
    ...     independence=["age _||_ black", "black _||_ married"],
    ... )
    >>> print(res.summary())  # doctest: +ELLIPSIS
    Sensitivity analysis: exponential tilt model
    ...
    Rows:       445 (185 treated, 260 controls)
    ...
    """
    estimand, population = read_target(estimand, population)
    model = read_model(gamma, sensitivity, estimand)
    designs = build_designs(
        formula,
        data,
        env=caller_namespace(3),  # past the decorators
        treated=treated,
        reference=reference,
        event=event,
        censored=censored,
        weights=weights,
        cluster=cluster,
        strata=strata,
        subset=subset,
        folds=fold_ids(folds),
        nuisances=nuisances,
        missing=missing,
        continuous_treatment=estimand not in OF_ARMS,
    )
    constraints = read_constraints(independence, designs[0])
    horizons = outcome_of(designs[0]).read_horizons(horizon)
    question = Question(model, estimand, constraints, preset, projection, horizons, (), population)
    conventions = question.conventions
    if not conventions.small_sample_factor:
        designs = [replace(design, sampled=None) for design in designs]
    plan = make_plan(
        learners,
        default=conventions.learners,
        folds=folds,
        repeats=repeats,
        clip=conventions.clip if clip is None else clip,
        trim=trim,
        seed=seed_from(random_state),
        n_jobs=n_jobs,
        progress=progress,
        refinements=conventions.refinements,
    )
    return Results(conclude(Analysis.fitted(designs, question, plan), is_auto(gamma)))
