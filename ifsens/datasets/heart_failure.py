"""The heart failure records, which are fetched and checked instead of shipped."""

from __future__ import annotations

import hashlib
import http.client
import io
import os
import tempfile
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd

from ifsens.common.typing import FilePath
from ifsens.errors import DataError, DataWarning, InputTypeError, warn

HEART_FAILURE_FORMULA = (
    "DEATH_EVENT ~ low_ef | age + anaemia + log_cpk + diabetes + high_blood_pressure"
    " + platelets + serum_creatinine + serum_sodium + sex + smoking"
)

_URL = (
    "https://archive.ics.uci.edu/ml/machine-learning-databases/00519/"
    "heart_failure_clinical_records_dataset.csv"
)
_FILE_NAME = "heart_failure.csv"
_REMEDY = (
    f"Get the original from {_URL} (doi:10.24432/C5Z89R), then pass its path, or save it as "
    f"{_FILE_NAME} in a folder that the environment variable IFSENS_DATA names."
)
_TIMEOUT_SECONDS = 30.0
_MOST_BYTES = 1_000_000
_ROWS = 299
_LOW_EJECTION_FRACTION = 30  # percent

# One digest a column, so that an error can name the column that was altered.
_DIGESTS = {
    "age": "82b1b29accff546b",
    "anaemia": "046bce264cc6ce44",
    "creatinine_phosphokinase": "44a901c5a76abf03",
    "diabetes": "a6548ea013ad1f1d",
    "ejection_fraction": "efcbfeae41559f6b",
    "high_blood_pressure": "8364714e1b792a93",
    "platelets": "6948aa549c5d84f2",
    "serum_creatinine": "eaeec72c7fefe3f2",
    "serum_sodium": "2d0ab9c3961bdb77",
    "sex": "28d16d109c210ab9",
    "smoking": "c2ca036684b2c1e0",
    "time": "1ce257572e5490aa",
    "DEATH_EVENT": "9e4429f9b542973c",
}
_FRACTIONAL = ("age", "platelets", "serum_creatinine")

_INDEPENDENT_OF = {
    "age": "anaemia log_cpk high_blood_pressure platelets serum_sodium sex smoking",
    "anaemia": "diabetes high_blood_pressure platelets serum_sodium sex smoking",
    "log_cpk": "diabetes high_blood_pressure platelets serum_sodium sex smoking",
    "diabetes": "high_blood_pressure",
    "high_blood_pressure": "serum_sodium sex smoking",
    "platelets": "sex smoking",
    "serum_creatinine": "sex smoking",
    "serum_sodium": "sex smoking",
}


def fetch_heart_failure(path: FilePath | None = None) -> pd.DataFrame:
    """Load the records of 299 heart failure patients, downloading them once if need be.

    Parameters
    ----------
    path : str or path, optional
        The CSV file, or a folder that holds ``heart_failure.csv``. Without it, that file is
        sought in the folder that the environment variable ``IFSENS_DATA`` names, then in the
        cache (``ifsens`` under ``XDG_CACHE_HOME``, or under ``~/.cache``), and is otherwise
        downloaded to the cache from the UCI Machine Learning Repository.

    Returns
    -------
    pandas.DataFrame
        The 13 published columns, with the outcome ``DEATH_EVENT``, and two more: ``log_cpk``,
        the natural log of ``creatinine_phosphokinase``, and the treatment ``low_ef``, which is 1
        where ``ejection_fraction`` is at most 30 and 0 elsewhere.

    Raises
    ------
    ifsens.DataError
        If the file cannot be had, or its values are not the published ones. Line endings, number
        formats and extra columns may differ; a copy with a rounded column is refused.

    Notes
    -----
    Collected by Ahmad et al. (2017, PLoS ONE 12(7):e0181001) and published in this form by Chicco
    and Jurman (2020, BMC Medical Informatics and Decision Making 20:16); doi:10.24432/C5Z89R.

    Examples
    --------
    >>> from ifsens.datasets import fetch_heart_failure
    >>> fetch_heart_failure("heart_failure.csv").shape  # doctest: +SKIP
    (299, 15)
    """
    data = _find() if path is None else _read(_as_file(path))
    return data.assign(
        log_cpk=np.log(data["creatinine_phosphokinase"]),
        low_ef=(data["ejection_fraction"] <= _LOW_EJECTION_FRACTION).astype("int64"),
    )


def heart_failure_independences() -> list[str]:
    """List the 29 independences that Chang et al. publish for the heart failure covariates.

    Returns
    -------
    list of str
        Marginal statements, learned from these data, for ``independence=`` of `ifsens.fit`.

    Examples
    --------
    >>> from ifsens.datasets import heart_failure_independences
    >>> heart_failure_independences()[:2]
    ['age _||_ anaemia', 'age _||_ log_cpk']
    """
    pairs = _INDEPENDENT_OF.items()
    return [f"{left} _||_ {right}" for left, rights in pairs for right in rights.split()]


def _as_file(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the name of a CSV file, or None; got {path!r}.")
    named = Path(path).expanduser()
    return named / _FILE_NAME if named.is_dir() else named


def _find() -> pd.DataFrame:
    folder = os.environ.get("IFSENS_DATA")
    if folder and (own := Path(folder).expanduser() / _FILE_NAME).is_file():
        return _read(own)
    cached = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ifsens", _FILE_NAME)
    if cached.is_file():
        return _read(cached)
    content = _download()
    data = _parse(content, "The download")
    _store(content, cached)
    return data


def _read(file: Path) -> pd.DataFrame:
    try:
        content = file.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {file}: {error.strerror}. {_REMEDY}") from error
    return _parse(content, str(file))


def _download() -> bytes:
    try:
        with urllib.request.urlopen(_URL, timeout=_TIMEOUT_SECONDS) as response:
            return response.read(_MOST_BYTES)
    except (OSError, http.client.HTTPException) as error:
        message = f"The heart failure data could not be downloaded ({error}). {_REMEDY}"
        raise DataError(message) from error


def _store(content: bytes, file: Path) -> None:
    """Write by renaming, so that no reader ever sees half a file."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as scratch:
            draft = Path(scratch, file.name)
            draft.write_bytes(content)
            draft.replace(file)
    except OSError as error:
        warn(
            f"The heart failure data could not be saved as {file} ({error.strerror}), and will be "
            "downloaded again next time. Point XDG_CACHE_HOME at a folder that you can write to.",
            DataWarning,
        )


def _parse(content: bytes, source: str) -> pd.DataFrame:
    try:
        table = pd.read_csv(io.BytesIO(content))
        fault = _fault(table)
    except ValueError:
        fault = "it is not a CSV file"
    if fault:
        raise DataError(f"{source} is not the published heart failure data: {fault}. {_REMEDY}")
    # Rebuilt from the digits that were checked, so that every accepted copy gives the same frame.
    data = pd.DataFrame({name: _thousandths(table[name]) / 1000 for name in _DIGESTS})
    return data.astype({name: "int64" for name in _DIGESTS if name not in _FRACTIONAL})


def _fault(table: pd.DataFrame) -> str | None:
    if absent := [name for name in _DIGESTS if name not in table]:
        return f"it has no column {', '.join(absent)}"
    if len(table) != _ROWS:
        return f"it has {len(table)} rows, not {_ROWS}"
    if altered := [name for name, digest in _DIGESTS.items() if _digest(table[name]) != digest]:
        return f"the values of {', '.join(altered)} differ, as in a rounded or reordered copy"
    return None


def _thousandths(column: pd.Series) -> pd.Series:
    """No published value has more than three decimals."""
    return (pd.to_numeric(column, errors="coerce").astype(float) * 1000).round()


def _digest(column: pd.Series) -> str | None:
    values = _thousandths(column).to_numpy()
    if not (np.abs(values) < 2**53).all():  # missing, or too large to be an exact integer
        return None
    return hashlib.sha256(values.astype("<i8").tobytes()).hexdigest()[:16]
