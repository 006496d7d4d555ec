"""Whether a model can learn anything from these data."""

from typing import Any

import numpy as np

from pals_pyro._data.contact_data import ContactData, events_of
from pals_pyro._design.design import Design
from pals_pyro._design.settings import Settings, has_paths
from pals_pyro._design.standardise import standardiser_of
from pals_pyro._design.standardiser import refuse_dated_tests, require_data
from pals_pyro._errors import PalsError, warn


def warn_of_design(design: Any, training: Any) -> None:
    """`training` is the part of it that a fit learns from."""
    if not isinstance(design, Design):
        return
    tests = design.host_tests if design.shared else design.tests
    if tests.perfect and (count := tests.counts.all(axis=1).sum()):
        warn(
            f"Positive and negative tests disagree about {count:,} of the tested, which perfect tests can't. The "
            "positive ones were believed. Give the test's --sensitivity and --specificity (in Python, to PALS)."
        )
    if not len(training.with_crowds.row):
        warn(
            "Nobody with an outcome has a contact, so this fit is a logistic regression on their own features."
        )


def require_outcomes(data: ContactData, model: Settings) -> None:
    """Refuse data from which `model` can learn nothing."""
    require_data(data)
    if has_paths(model):
        tests = standardiser_of(model).require(data)
    else:
        refuse_dated_tests(data, model)
    if model.states == "carriage":
        if len(np.unique(positive := tests.positive)) < 2:
            raise PalsError(
                f"{positive.sum():,} of the {len(positive):,} tests are positive, and a fit needs both results. Give "
                "every test that was taken, whatever it found."
            )
        events = events_of(data)
        if events is not None and not len(events.followed_periods.person):
            raise PalsError(
                "Nobody was present between the first test and the end. Check the times of stays and tests."
            )
        return
    outcomes = data.outcome[data.modelled]
    if (events := events_of(data)) is not None:
        at_risk = events.periods_at_risk[data.modelled].sum()
        if not 0 < outcomes.sum() < at_risk:
            raise PalsError(
                f"There are {outcomes.sum():,.0f} onsets in {at_risk:,} periods at risk, and a fit needs periods both "
                "with and without one. People are at risk from the period after entry, which by default is the "
                "first onset: check the onsets, or give an earlier entry or a shorter period."
            )
        return
    if not len(outcomes):
        raise PalsError(
            "Nobody has an outcome to learn from. Give outcome=, with 0 or 1 for people who are not auxiliary."
        )
    if outcomes.min() == outcomes.max():
        kind = "a case" if outcomes[0] else "a non-case"
        raise PalsError(
            f"Each of the {len(outcomes):,} people with an outcome is {kind}, and a fit needs both kinds. "
            "Check the outcome column: a blank means unknown, not 0."
            + (" If you know when they fell ill, use --onset (in Python, onset=)." if outcomes[0] else "")
        )
