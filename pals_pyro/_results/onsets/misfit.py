"""What the model's form leaves out of a ratio of hazards.

A person's features multiply their odds, not their hazard. Where exposure is very likely to infect, no weights can then
give one ratio of hazards throughout, and the predictions understate it by some percent. The residuals show how much.
"""

import numpy as np

from pals_pyro._design.prior import Prior
from pals_pyro._likelihood.timed import Timed

_STEP = 1e-4


def misfit(likelihood: Timed, prior: Prior, vector: np.ndarray) -> np.ndarray:
    """What to add to the log hazard ratio of each standardised feature of the people at risk. Shape (D,).

    It is one Newton step of a proportional-hazards regression from the model's predictions. The model's own score is
    taken off, so that the step does not undo the prior's pull. Where risks are low, the two scores are the same.
    """
    design, at = likelihood.design, prior.packing.at
    rows, raised = design.rows, vector + _STEP * (np.arange(len(vector)) == at.w0)
    risk, higher = (np.clip(likelihood.risks(each), 1e-300, 1 - 1e-12) for each in (vector, raised))
    hazard = -np.log1p(-risk)
    slope = np.log(np.log1p(-higher) / -hazard) / _STEP  # of the log hazard, by the person's log odds
    score, information = hazard / risk * (rows.outcome - risk), hazard**2 / risk * (1 - risk)
    typical = max(information @ slope / information.sum(), 0.05)
    score, information = (
        np.bincount(rows.person, each) for each in (score * (1 - slope / typical), information)
    )
    x = np.column_stack([np.ones(design.n_people), design.features.dense])
    precision = np.append(0.0, (typical * prior.sd[at.w]) ** -2)
    return np.linalg.solve(x.T * information @ x + np.diag(precision), score @ x)[1:]
