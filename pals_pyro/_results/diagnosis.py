"""Reasons to doubt a fit, in plain words."""

import textwrap
from collections.abc import Callable, Iterator
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from pals_pyro._data.checks.network_leaks import NETWORK_ADVICE
from pals_pyro._design.design import Design
from pals_pyro._design.optimise import whitening
from pals_pyro._engines.exact.climb import climb
from pals_pyro._engines.exact.likelihood import log_evidence
from pals_pyro._engines.exact.score_test import exposure_p_value
from pals_pyro._results import approximation
from pals_pyro._results.chains import LARGEST_R_HAT, LEAST_ESS_PER_CHAIN
from pals_pyro._results.record import SHARED, FitRecord
from pals_pyro._results.summary import tails

_SIGNIFICANCE = 0.05
_NO_EXPOSURE = 0.1  # a log odds ratio
_RIVAL_OPTIMUM = 2.0  # nats; an optimum further below the best than this carries little posterior mass
_LARGEST_WEIGHT = 8.0  # per standardised feature: an odds ratio of 3,000
_INFLATION = 2.0
_WORSE_FIT = 2.0  # nats
_WIDEST_INTERVAL = 1.5  # the ratio of the ends of the serial interval's 90% interval
_WIDEST_ODDS = 3.0  # the same, for an average person's odds of spreading
_NEARLY_EVERYONE = 0.8
_CLUSTERS = (
    "Shared wards and homes make cases cluster too, so that is association, not proof of transmission."
)


class Finding(NamedTuple):
    """One reason for doubt. `code` is stable, for programs to test; the words may change."""

    code: str
    message: str
    advice: str


LOOKS_SHARED = Finding(
    SHARED,
    "Cases cluster round shared contacts, as they do when each person has one spreader state. This fit gives each "
    "contact a state of its own, so its spreader probabilities, sources and isolation ranking can be far off.",
    f"Fit again with --states per_person (in Python, states='per_person'). {_CLUSTERS}",
)


class Diagnosis(tuple[Finding, ...]):
    """The findings about a fit; empty if there are none."""

    __slots__ = ()
    _ALL_CLEAR = f"No problems found: the fit converged, and the outcomes do depend on contacts. {_CLUSTERS}"

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(finding.code for finding in self)

    def __repr__(self) -> str:
        items = [f"- {finding.message} {finding.advice}" for finding in self]
        return "\n".join(textwrap.fill(item, 100, subsequent_indent="  ") for item in items) or textwrap.fill(
            self._ALL_CLEAR, 100
        )

    def _repr_html_(self) -> str:
        items = "".join(f"<li><b>{escape(each.message)}</b> {escape(each.advice)}</li>" for each in self)
        return f"<ul>{items}</ul>" if items else f"<p>{self._ALL_CLEAR}</p>"


def diagnose(record: FitRecord, transmission: Callable[[], pd.DataFrame]) -> Diagnosis:
    design = record.require_training("diagnose").design.for_training()
    checks = (_leak, _exposure, _convergence, _sampler, _pareto, _optima, _runaway, _tests)
    findings = [finding for check in checks for finding in check(record, design)]
    if "no_exposure_evidence" not in Diagnosis(findings).codes:
        if design.periods is not None and design.periods.profile.given is None:
            findings += _serial_interval(design, transmission().loc["serial_interval"])
        if design.hosts is not None:
            findings += _spreader_count(record, design.packing.at.u0)
    return Diagnosis(findings)


def _leak(record: FitRecord, design: Design) -> Iterator[Finding]:
    if record.network_leak is not None:
        yield Finding("network_leak", record.network_leak, NETWORK_ADVICE)


def _exposure(record: FitRecord, design: Design) -> Iterator[Finding]:
    if record.looks_shared:
        if record.network_leak is None:  # traced contacts make cases cluster by themselves
            yield LOOKS_SHARED
        return
    p_value = exposure_p_value(design, record.prior)
    meaning = "The spreader ranking means nothing."
    if design.periods is not None:
        meaning = "The serial interval, the sources and the spreader ranking mean nothing."
    if len(np.unique(design.tests.result[design.tests.rows])) == 2:
        meaning = "The spreader ranking means nothing about transmission: it only predicts test results."
    if p_value > _SIGNIFICANCE:
        yield Finding(
            "no_exposure_evidence",
            f"There is no evidence that exposure matters in these data (p = {p_value:.2f}). {meaning}",
            "Don't act on the spreader weights, sources or isolation ranking. Risk from people's own features "
            "still stands. More people, tests of spreader status or a better network may help.",
        )
    elif abs(record.solution.vector[0]) < _NO_EXPOSURE:
        yield Finding(
            "no_exposure_evidence",
            f"The outcomes seem to depend on contacts (p = {p_value:.1g}), but too weakly for this fit, which "
            f"finds no evidence of an effect of exposure and gives it no weight. {meaning}",
            "Use fewer spreader features, add tests of spreader status, or try another exposure rule.",
        )


def _serial_interval(design: Design, interval: pd.Series) -> Iterator[Finding]:
    if interval["upper"] > _WIDEST_INTERVAL * interval["lower"]:
        reason = f"its mean could be anywhere from {interval['lower']:.3g} to {interval['upper']:.3g}"
    elif (share := design.outcome.mean()) > _NEARLY_EVERYONE:
        reason = (
            f"{share:.0%} of those at risk fell ill, so few were left to show when a case stops spreading"
        )
    else:
        return
    yield Finding(
        "serial_interval_unsure",
        f"These data say little about the serial interval: {reason}. The likely sources depend on it.",
        "If it is known for this disease, give it with --serial-interval MEAN,SD (in Python, serial_interval=).",
    )


def _spreader_count(record: FitRecord, u0: int) -> Iterator[Finding]:
    if record.solution.draws is not None:
        low, high = np.quantile(record.solution.draws[..., u0], tails(0.9))
    elif record.precision is not None:
        low, high = record.solution.vector[u0] + ndtri(tails(0.9)) * np.linalg.norm(
            whitening(record.precision)[u0]
        )
    else:
        return
    if high - low > np.log(_WIDEST_ODDS):
        yield Finding(
            "spreader_count_unsure",
            f"These data say little about how many spread unseen: an average person's chance could be anywhere from "
            f"{100 * expit(low):.2g}% to {100 * expit(high):.2g}%. The probabilities may be far too high or low.",
            "Trust their order more than their size. Tests of a random sample of people would fix the size.",
        )


def _convergence(record: FitRecord, design: Design) -> Iterator[Finding]:
    if record.solution.problem is not None:
        yield Finding("not_converged", "The fit did not converge.", record.solution.problem)


def _sampler(record: FitRecord, design: Design) -> Iterator[Finding]:
    if record.method != "nuts":
        return
    diverging, names = record.solution.sample_stats["diverging"], record.standardiser.labels
    r_hat, ess = record.solution.details["r_hat"], record.solution.details["ess_bulk"]
    if diverging.any():
        yield Finding(
            "divergences",
            f"{diverging.sum()} of {diverging.size} NUTS draws diverged, so part of the posterior may be missed.",
            "Raise target_accept to 0.95 or more, or give smaller prior scales.",
        )
    if (r_hat > LARGEST_R_HAT).any():
        side, name = names[int(np.nanargmax(r_hat))]
        yield Finding(
            "r_hat",
            f"The chains disagree: R-hat is {np.nanmax(r_hat):.3f} for the {side} weight {name!r}.",
            "Raise warmup and draws. If it persists, look for separate modes in a trace plot.",
        )
    if not ess.min() >= LEAST_ESS_PER_CHAIN * len(diverging):
        yield Finding(
            "low_ess",
            f"One weight has only {ess.min():.0f} effective draws, so its interval is noisy.",
            "Raise draws.",
        )


def _pareto(record: FitRecord, design: Design) -> Iterator[Finding]:
    if (doubt := approximation.doubt(record)) is not None:
        yield Finding("pareto_k", doubt, approximation.ADVICE)


def _optima(record: FitRecord, design: Design) -> Iterator[Finding]:
    optima = record.solution.details.get("optima", [])
    if len(optima) > 1 and (gap := optima[0] - optima[1]) < _RIVAL_OPTIMUM:
        yield Finding(
            "several_optima",
            f"Different weights explain the data almost equally well: a second optimum is {gap:.2f} nats lower.",
            "Don't read much into one set of weights. Compare NUTS chains, or add tests of spreader status.",
        )


def _runaway(record: FitRecord, design: Design) -> Iterator[Finding]:
    vector, at = record.solution.vector, design.packing.at
    slopes = np.zeros(len(vector))
    for part in (at.u, at.w):
        slopes[part] = np.abs(vector[part])
    if slopes.max() > _LARGEST_WEIGHT:
        side, name = record.standardiser.labels[int(slopes.argmax())]
        yield Finding(
            "runaway_weights",
            f"The {side} weight of {name!r} has run away, to {slopes.max():.0f} per standardised unit.",
            f"Give a smaller {side}_scale, and check that the feature does not give away the outcome.",
        )
    elif record.method != "exact" and record.solution.draws is None:
        value = log_evidence(design, vector)[0] - record.prior.penalty(vector)
        exact = climb(design, record.prior, vector)
        ratios = {
            name: float(np.linalg.norm(vector[part]))
            / max(float(np.linalg.norm(exact.vector[part])), _NO_EXPOSURE)
            for name, part in (
                ("spreader weights are", slice(at.u0, at.u.stop)),
                ("exposure weight is", at.w_e),
            )
        }
        inflated = [f"the {name} {ratio:.1f} times" for name, ratio in ratios.items() if ratio > _INFLATION]
        if inflated and exact.value - value > _WORSE_FIT:
            yield Finding(
                "runaway_weights",
                f"{' and '.join(inflated).capitalize()} the size of the exact fit's. Mean field inflates weights, "
                "because its bound is tightest when every latent state is certain.",
                "The spreader ranking may still be good. For sizes and probabilities, use method='exact'.",
            )


def _tests(record: FitRecord, design: Design) -> Iterator[Finding]:
    results = design.tests.result[design.tests.rows]
    if len(results) and results.min() == results.max():
        kind, other = ("positive", "negative") if results[0] else ("negative", "positive")
        yield Finding(
            f"tests_all_{kind}",
            f"All {len(results):,} tests of spreader status are {kind}, so the model learns that "
            f"{'nearly everyone' if results[0] else 'almost nobody'} spreads.",
            f"Add the {other} results, or leave the tests out and use known status as a spreader feature.",
        )
