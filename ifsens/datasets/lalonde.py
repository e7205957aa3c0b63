"""The National Supported Work experiment."""

from importlib import resources

import pandas as pd

LALONDE_FORMULA = (
    "I(re78 > re75) ~ treat | age + educ + black + married + nodegr + re74 + u74 + re75 + u75"
)

_INDEPENDENT_OF = {
    "age": ["educ", "black", "re74", "re75", "u74 | re74", "u75 | re75"],
    "educ": ["black", "married", "re74", "re75", "u74 | re74", "u75 | re75"],
    "black": ["married", "nodegr", "re74", "u74", "u75", "re75 | u75"],
    "married": ["u74", "re74 | u74", "re75 | u75", "u75 | educ"],
    "nodegr": ["re74", "u74", "u75", "re75 | u75"],
    "re74": ["re75 | u74", "u75 | u74"],
    "u74": ["re75 | re74", "u75 | re74"],
}


def load_lalonde() -> pd.DataFrame:
    """Load the 445 men of the National Supported Work job training experiment.

    Returns
    -------
    pandas.DataFrame
        A fresh copy. ``treat`` marks the 185 men assigned to training. ``re74``, ``re75`` and
        ``re78`` are earnings in those years, in dollars; ``u74`` and ``u75`` mark earnings of
        zero. ``age`` and ``educ`` are in years; ``nodegr`` marks fewer than 12 years of school.
        ``black``, ``hisp`` and ``married`` are indicators.

    Notes
    -----
    The study is LaLonde's (1986, American Economic Review 76:604-620) and the sample is Dehejia
    and Wahba's (1999, JASA 94:1053-1062), as distributed in the R package Matching.

    Examples
    --------
    >>> from ifsens.datasets import load_lalonde
    >>> load_lalonde()["treat"].value_counts().to_dict()
    {0: 260, 1: 185}
    """
    with resources.files("ifsens.datasets").joinpath("lalonde.csv").open("rb") as file:
        return pd.read_csv(file)


def lalonde_independences() -> list[str]:
    """List the 30 independences that Chang et al. publish for the LaLonde covariates.

    They were learned from these data, and are here to reproduce that analysis. Check them
    before relying on them: ``u74`` and ``u75`` are functions of ``re74`` and ``re75``, so some
    hold by construction and others rest on a test that was undefined.

    Returns
    -------
    list of str
        17 marginal and 13 conditional statements, for ``independence=`` of `ifsens.fit`.

    Examples
    --------
    >>> from ifsens.datasets import lalonde_independences
    >>> lalonde_independences()[3:5]
    ['age _||_ re75', 'age _||_ u74 | re74']
    """
    return [f"{left} _||_ {right}" for left, rights in _INDEPENDENT_OF.items() for right in rights]
