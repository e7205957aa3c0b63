"""`ifsens.fit`: the steps of an analysis, in order."""

from __future__ import annotations

from typing import Any

from ifsens._arguments import explains_keywords, seed_from
from ifsens.design import build_design, caller_namespace
from ifsens.inference.analysis import Analysis, Question, read_constraints, read_model
from ifsens.nuisances.fitting import learn, split
from ifsens.nuisances.plan import fold_ids, make_plan
from ifsens.results.results import Results, conclude
from ifsens.sensitivity.estimands import OF_ARMS, read_estimand


@explains_keywords
def fit(
    formula: str,
    data: Any,
    gamma: Any = None,
    *,
    sensitivity: Any = None,
    independence: Any = None,
    estimand: str = "ate",
    treated: Any = None,
    event: Any = None,
    weights: Any = None,
    cluster: Any = None,
    missing: str = "drop",
    learners: Any = None,
    nuisances: Any = None,
    folds: Any = 5,
    repeats: int = 1,
    clip: float | None = None,
    projection: Any = None,
    preset: str | None = None,
    random_state: Any = 0,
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
    data : pandas or polars data frame, or dict of arrays
    gamma : float or array-like, default 0
        Short for ``sensitivity=ExponentialTilt(gamma)``.
    sensitivity : ExponentialTilt, OmittedVariable or MarginalSensitivity, optional
    independence : optional
        Strings such as ``"a + b _||_ c | s"``, `Independence` objects, a `Graph`, or what
        `discover` returns. They name data columns that the covariate part uses.
    estimand : str
        ``"ate"``, ``"att"``, ``"atc"``, ``"rr"``, ``"or"``; the means ``"mean0"``, ``"mean1"``,
        ``"implied0"``, ``"implied1"``; or for a continuous treatment ``"acd"`` and ``"plm"``.
    treated, event : optional
        The label of the treatment, and of the outcome, that counts as 1.
    weights, cluster : str or array-like, optional
        Sampling weights, and the ids of clusters that were sampled whole.
    missing : {"drop", "raise"}
    learners : optional
        Names (``"glm"``, ``"gam"``, ``"forest"``, ``"mean"``), scikit-learn estimators, a
        `SuperLearner`, or a dict of these with keys ``"treatment"`` and ``"outcome"``. By default
        the first three are stacked.
    nuisances : data frame or dict, optional
        Out-of-fold predictions, row for row with ``data``: ``propensity``, ``outcome0`` and
        ``outcome1``, or for ``"plm"`` ``propensity`` (E[T | X]) and ``outcome`` (E[Y | X]).
        Whatever is supplied is not fitted.
    folds : int or array-like
        The number of folds, or each row's fold.
    repeats : int
        Splits into folds; the median over them is reported.
    clip : float, optional
        Propensities are kept within ``[clip, 1 - clip]``. By default the limits suit the arms'
        sizes, and apply only to a side that the estimand divides by.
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
    estimand = read_estimand(estimand)
    model = read_model(gamma, sensitivity, estimand)
    design = build_design(
        formula,
        data,
        env=caller_namespace(2),  # past the decorator
        treated=treated,
        event=event,
        weights=weights,
        cluster=cluster,
        folds=fold_ids(folds),
        nuisances=nuisances,
        missing=missing,
        continuous_treatment=estimand not in OF_ARMS,
    )
    constraints = read_constraints(independence, design)
    question = Question(model, estimand, constraints, preset, projection).checked(design)
    conventions = question.conventions
    plan = make_plan(
        learners,
        default=conventions.learners,
        folds=folds,
        repeats=repeats,
        clip=conventions.clip if clip is None else clip,
        seed=seed_from(random_state),
        n_jobs=n_jobs,
        progress=progress,
        refined=conventions.refined,
    )
    splits = learn(design, split(design, plan), model.needs(estimand), plan)
    return conclude(Analysis(design, question, plan, splits))
