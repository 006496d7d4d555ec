"""Whether the outcomes depend on contacts, and as this fit's states allow."""

from collections.abc import Iterator

import numpy as np

from pals_pyro._engines.exact.score_test import exposure_p_value
from pals_pyro._results.diagnosis import CLUSTERS, Finding
from pals_pyro._results.record import SHARED, FitRecord

_SIGNIFICANCE = 0.05
NO_EXPOSURE = 0.1  # a log odds ratio
LOOKS_SHARED = Finding(
    SHARED,
    "Cases cluster round shared contacts, as they do when each person has one spreader state. This fit gives each "
    "contact a state of its own, so its spreader probabilities, sources and isolation ranking can be far off.",
    f"Fit again with --states per_person (in Python, states='per_person'); or, with onsets of an infection that can be "
    f"silent, with --states infection. {CLUSTERS}",
)


def clusters(record: FitRecord) -> Iterator[Finding]:
    """A test by simulation, which `evidence` reads too."""
    if record.looks_shared:
        yield LOOKS_SHARED


def evidence(record: FitRecord) -> Iterator[Finding]:
    """Two tests by simulation, and a fit without exposure."""
    if record.looks_shared:
        return
    design, p_value = record.likelihood.design, exposure_p_value(record.likelihood, record.prior)
    meaning = "The spreader ranking means nothing."
    if record.standardiser.time_encoder:
        meaning = "The serial interval, the sources and the spreader ranking mean nothing."
    if len(np.unique(design.tests.result[design.tests.rows])) == 2:
        meaning = "The spreader ranking means nothing about transmission: it only predicts test results."
    if p_value > _SIGNIFICANCE:
        yield Finding(
            "no_exposure_evidence",
            f"There is no evidence that exposure matters in these data (p = {p_value:.2f}). {meaning}",
            "Don't act on the infectivity ratios, sources or isolation ranking. Risk from people's own features "
            "still stands. More people, tests of spreader status or a better network may help.",
        )
    elif abs(record.solution.vector[0]) < NO_EXPOSURE:
        yield Finding(
            "no_exposure_evidence",
            f"The outcomes seem to depend on contacts (p = {p_value:.1g}), but too weakly for this fit, which "
            f"finds no evidence of an effect of exposure and gives it no weight. {meaning}",
            "Use fewer spreader features, add tests of spreader status, or try another exposure rule.",
        )
