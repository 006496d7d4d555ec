"""The exact fit beside scikit-learn's logistic regression and CAVI."""

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import pals_pyro as pals
from benchmarks import problems
from benchmarks.measure import header, megabytes, row, seconds, unwarned

CAVI_ROUNDS = 100  # it needs far more, so its time is a lower bound


def linear_in_means(data: pals.ContactData) -> np.ndarray | sparse.csr_array:
    """Own features beside the contacts' means, at unit variance, which is what L-BFGS is quickest on."""
    own = data.features.to_numpy() if isinstance(data.features, pd.DataFrame) else data.features.matrix
    means = sparse.diags_array(1 / np.maximum(data.contacts.sum(axis=1), 1)) @ data.contacts @ own
    design = sparse.hstack([own, means], format="csr") if sparse.issparse(own) else np.hstack([own, means])
    return design @ sparse.diags_array(((design * design).mean(axis=0) - design.mean(axis=0) ** 2) ** -0.5)


def measure(name: str, data: pals.ContactData) -> None:
    design, model = linear_in_means(data), pals.PALS(**pals.PALS().fit(data).settings)
    jobs = {
        "Logistic regression": lambda: LogisticRegression(max_iter=1_000).fit(design, data.outcome),
        "The same, and building its design": lambda: LogisticRegression(max_iter=1_000).fit(
            linear_in_means(data), data.outcome
        ),
        "Exact, fixed priors": lambda: model.fit(data),
        "Exact, choosing the priors": lambda: pals.PALS().fit(data),
    }
    times = seconds(*jobs.values())

    def show(label: str, took: float, memory: float) -> None:
        row(name, label, f"{took:.2f}", f"{took / times[0]:.1f}", f"{took / times[2]:.1f}", f"{memory:.0f}")

    for (label, job), took in zip(jobs.items(), times, strict=True):
        show(label, took, megabytes(job))
    with unwarned():
        cavi, memory = (
            model.fit(data, "cavi", max_rounds=CAVI_ROUNDS),
            megabytes(lambda: model.fit(data, "cavi", max_rounds=4)),
        )
    show("CAVI" if cavi.converged else f"CAVI, stopped at {CAVI_ROUNDS} rounds", cavi.seconds, memory)
    assert model.fit(data).converged and model.fit(data).weights.exposure > 1, (
        "the fit must find the exposure"
    )


def main() -> None:
    header("Data", "Fit", "Seconds", "Times the regression", "Times the exact fit", "Peak MB")
    measure("20,000 × 1,000 sparse", problems.wide(20_000))
    measure("200,000 × 20 dense", problems.dense(200_000))
