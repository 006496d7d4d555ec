"""The figures of `Fit.transmission` and the ratios of `Fit.effects`, for each of a Gibbs fit's draws."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro import _budgets as budgets
from pals_pyro._results.contrasts import contrasts
from pals_pyro._results.draws import evenly
from pals_pyro._results.paths.spreading import spreading_figures
from pals_pyro._results.record import FitRecord

_FIRST = [
    "risk_without_a_carrier",
    "risk_added_by_a_carrier",
    "duration",
    "carrying_on_entry",
    "acquisitions",
]


def drawn_figures(record: FitRecord) -> pd.DataFrame:
    """A row for each draw, chain after chain. What the model gives is the same in all, and dear figures have fewer."""
    standardiser: Any = record.standardiser
    assert record.draws is not None
    learnt = standardiser.packing.split(standardiser.to_user_scale(record.draws.vectors)).path.T
    chances = standardiser.chances | dict(zip(standardiser.packing.learnt, learnt, strict=True))
    figures = {name: values.ravel() for name, values in record.solution.figures.items()}
    if not record.has_infections:
        return pd.DataFrame(dict.fromkeys(_FIRST) | chances | figures)
    vectors = evenly(record.draws.chains, budgets.FIGURE_DRAWS[1])
    period = standardiser.time_encoder.axis.period
    # The profile shows as the serial interval. A kind of test that only cases took has no more than its prior.
    shown = [
        name for k, name in enumerate(chances) if k == 0 or k - 1 in record.likelihood.design.results.kind
    ]
    rest = pd.DataFrame(figures | {name: chances[name] for name in shown})
    return pd.concat([spreading_figures(record.likelihood.design, vectors, period), rest], axis=1)


def drawn_ratios(record: FitRecord) -> tuple[list[list[str]], np.ndarray]:
    """The rows and their ratios. Features multiply the hazard, so only the chance on entry needs a mean."""
    assert record.draws is not None
    vectors, design = evenly(record.draws.chains, budgets.DRAWS), record.likelihood.design
    profiles, people = np.unique(design.spreader_features.dense[design.followed], axis=0, return_counts=True)
    rows, drawn, sides = [], [np.empty((len(vectors), 0))], record.standardiser.sides
    of_spreaders = "infectivity" if record.has_infections else "entry"
    for role, name in (
        ("susceptibility", "susceptibility"),
        (of_spreaders, "spreader"),
        ("contact", "contact"),
    ):
        at, _, encoder = sides[name]
        assert encoder is not None
        for feature, comparison, columns, values in contrasts(encoder):
            slopes = vectors[:, at]
            if role == "entry":
                settings = np.array([profiles, profiles])
                settings[:, :, columns] = np.array(values)[:, None]
                intercepts = vectors[:, design.packing.at.u0]
                low, high = np.transpose(
                    [expit(u0 + settings @ u) @ people for u0, u in zip(intercepts, slopes, strict=True)]
                )
            else:
                low, high = (np.exp(slopes[:, columns] @ value) for value in values)
            rows.append([role, feature, comparison])
            drawn.append(high / low)
    return rows, np.column_stack(drawn)
