"""The default fit and its summary on real studies, beside their published answers.

    python benchmarks/real_studies.py FOLDER

The folder holds the data, which may not be redistributed; docs/validation.md names their sources.
It writes benchmarks/results/real_studies.csv.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from designs.real import RealStudy, real_studies
from threadpoolctl import threadpool_limits


def measure(study: RealStudy) -> dict[str, object]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        res = study.fit()
        res.summary()
        seconds = time.process_time() - start
    estimate, error = res.params.iloc[0], res.bse.iloc[0]
    return {
        "study": study.name,
        "rows": res.nobs,
        "estimate": estimate,
        "std_err": error,
        "published": study.published,
        "gap_in_std_errs": (estimate - study.published) / error,
        "seconds": seconds,
        "warnings": " | ".join(f"{w.category.__name__}: {w.message}" for w in caught),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    with threadpool_limits(1):
        table = pd.DataFrame(map(measure, real_studies(options.folder)))
    table.to_csv(options.output / "real_studies.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
