"""Findings about the training data."""

from collections.abc import Iterator

from pals_pyro._data.checks.network_leaks import NETWORK_ADVICE
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.record import FitRecord


def network_leak(record: FitRecord) -> Iterator[Finding]:
    """Free: it was found as the data were read."""
    if record.network_leak is not None:
        yield Finding("network_leak", record.network_leak, NETWORK_ADVICE)


def one_sided_tests(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    tests = record.likelihood.design.tests
    results = tests.result[tests.rows]
    if len(results) and results.min() == results.max():
        kind, other = ("positive", "negative") if results[0] else ("negative", "positive")
        yield Finding(
            f"tests_all_{kind}",
            f"All {len(results):,} tests of spreader status are {kind}, so the model learns that "
            f"{'nearly everyone' if results[0] else 'almost nobody'} spreads.",
            f"Add the {other} results, or leave the tests out and use known status as a spreader feature.",
        )
