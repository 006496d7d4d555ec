"""Whether a common source would explain the onsets as well as contagion does.

The rival has no contagion. Its hazard is exp(w·x_i) · (a steady rate + z · exp(trend(t))), where everyone in a group
has the same z, which takes one of three learnt values.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp

from pals_pyro._design.design import TimedDesign
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.onsets.groups import groupings
from pals_pyro._results.record import FitRecord

_LEAD = 3.0  # nats, by which the fit must beat the rival
_LEVELS = np.array([-4.0, 0.0, 1.5])  # where log z starts, about the mean hazard
_TREND_SCALE, _OTHER_SCALE = 3.0, 5.0  # prior standard deviations


def check(record: FitRecord) -> Iterator[Finding]:
    """A fit of the rival for each way of grouping people. Each step reads every person once."""
    if record.standardiser.time_encoder is not None and lead(record) < _LEAD:
        yield Finding(
            "shared_meal",
            "A common source, such as one meal that some groups shared, explains these onsets as well as contagion "
            "does. The serial interval, the sources and the figures of spread may mean nothing.",
            "Ask what the affected groups had in common, and give it as a feature. Only later generations of cases, or "
            "contacts that cut across the groups, can show that it spreads."
            + " But first try --exposure any (in Python, PALS('any')), which suits infections."
            * (record.settings.exposure != "any"),
        )


def lead(record: FitRecord) -> float:
    """The fit's log likelihood of the onsets, less the best rival's."""
    whole: Any = record.require_training("diagnose").design
    likelihood, vector = record.likelihood, record.mode
    design, scale = likelihood.design, record.prior.susceptibility_scale
    tests = design.tests.log_p(design.spreader_logit(design.packing.split(vector)))
    rivals = [_rival(design, group[whole.known], scale) for _, group in groupings(whole)]
    return likelihood.evidence(vector)[0] - tests - max(rivals)


def _rival(design: TimedDesign, group: np.ndarray, feature_scale: float) -> float:
    """Its log likelihood, at its most probable weights."""
    periods, x, case, n = design.periods, design.features, design.outcome == 1, design.n_people
    members = sparse.csr_array((np.ones(n), (np.unique(group, return_inverse=True)[1], np.arange(n))))
    first, last, well = periods.first, periods.last, periods.last - case  # the last period without an onset
    sizes, rate = [x.shape[1], periods.trend.shape[1], 1, 3, 3], np.log(case.sum() / periods.at_risk.sum())
    start = np.r_[np.zeros(sum(sizes[:2])), rate - 2, rate + _LEVELS, np.zeros(3)]
    scale = np.repeat([feature_scale, _TREND_SCALE, _OTHER_SCALE, _OTHER_SCALE, _OTHER_SCALE], sizes)

    def evidence(point: np.ndarray) -> tuple[float, np.ndarray]:
        w, steps, log_steady, log_z, mix = np.split(start + scale * point, np.cumsum(sizes[:-1]))
        own, curve, steady, z = (
            np.exp(np.clip(k, -40, 15)) for k in (x.dot(w), periods.trend @ steps, log_steady, log_z)
        )
        passed, length = curve.cumsum(), well - first + 1
        area = passed[well] - passed[first - 1]
        escaped = own[:, None] * (steady * length[:, None] + np.outer(area, z))  # (people, levels)
        hazard = own[:, None] * (steady + np.outer(curve[last], z))
        chance = -np.expm1(-hazard)
        joint = members @ (case[:, None] * np.log(chance) - escaped) + log_softmax(mix)
        by_group = logsumexp(joint, axis=1)
        level = np.exp(joint - by_group[:, None])
        share = members.T @ level
        pull = share * case[:, None] * (1 - chance) / chance  # the derivative by `hazard`
        mean_z = own * (share @ z)
        by_curve = (
            np.bincount(last, own * (pull @ z), len(curve))
            - np.cumsum(
                np.bincount(first, mean_z, len(curve) + 1) - np.bincount(well + 1, mean_z, len(curve) + 1)
            )[:-1]
        )
        gradient = np.r_[
            x.transposed_dot((pull * hazard - share * escaped).sum(axis=1)),
            (by_curve * curve) @ periods.trend,
            steady * (own @ (pull.sum(axis=1) - length)),
            z * ((own * curve[last]) @ pull - (own * area) @ share),
            level.sum(axis=0) - len(level) * np.exp(log_softmax(mix)),
        ]
        return by_group.sum(), scale * gradient

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evidence(point)
        return point @ point / 2 - value, point - gradient

    return evidence(
        minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options={"maxiter": 300, "ftol": 1e-7}).x
    )[0]
