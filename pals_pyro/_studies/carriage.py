"""A hospital with hidden carriage, drawn from the model one day at a time, with the truth kept."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._errors import PalsError
from pals_pyro._pals import PALS
from pals_pyro._weights import Weights

WEIGHTS = Weights(
    -2.2,
    {"antibiotics": 0.0},
    np.log(0.002),
    {"antibiotics": np.log(2)},
    np.log(0.004),
    path={"duration": 60, "sensitivity": 0.75},
)
_STAY = 6.0  # days, on average
_WITH_FEATURE, _SWABBED, _READMITTED = 0.3, 0.9, 0.1  # shares: of patients, and the last of admissions
_WEEK, _FIRST_DAY = 7, pd.Timestamp("2024-01-01")


class Drawn(NamedTuple):
    tables: dict[str, pd.DataFrame]  # people and tests, and on wards stays
    timeline: pd.DataFrame  # `spreader` and `caught`, by id and time
    infectors: pd.DataFrame  # a row for each acquisition


def draw_wards(
    admissions: int, beds: int, days: int, weights: Weights, model: PALS, rng: np.random.Generator
) -> Drawn:
    """Wards that are always full. Most patients are swabbed on admission, and on one day of each week."""
    given = {"duration": model.duration, "sensitivity": model.sensitivity}
    path: dict[str, Any] = weights.path | {name: value for name, value in given.items() if value is not None}
    is_plain = not (len(weights.contact) or len(weights.trend)) and weights.spreader.index.equals(
        weights.susceptibility.index
    )
    if (
        set(path) != set(given)
        or not is_plain
        or not all(np.isscalar(each) for each in (*path.values(), model.specificity))
    ):
        raise PalsError(
            "Simulated wards have one kind of test and of contact, no trend, and the same features on both sides. Give "
            "the weights a path with a duration and a sensitivity, and nothing else."
        )
    size = beds * max(round(admissions * _STAY / days / beds), 1)
    ward, lasts, names = np.arange(size) // beds, 1 - 1 / path["duration"], weights.spreader.index
    patient, admitted, leaves = np.full((3, size), -1)
    features = np.zeros((0, len(names)), int)
    carrying = np.zeros(0, bool)
    left = np.zeros(0)
    swabbed = np.zeros(size, bool)
    stays, tests, timeline, infectors = [], [], [], []
    for day in range(days):
        empty, away = np.flatnonzero(leaves < day), np.flatnonzero(left < day)
        back = rng.choice(away, min(rng.binomial(len(empty), _READMITTED), len(away)), replace=False)
        new = len(left) + np.arange(len(empty) - len(back))
        features = np.vstack([features, rng.random((len(new), len(names))) < _WITH_FEATURE])
        carrying = np.append(carrying, np.zeros(len(new), bool))
        left = np.append(left, np.full(len(new), -np.inf))
        patient[empty], admitted[empty] = rng.permutation(np.append(back, new)), day
        leaves[empty] = np.minimum(day + rng.geometric(1 / _STAY, len(empty)), days) - 1
        swabbed[empty], arrivals = rng.random(len(empty)) < _SWABBED, patient[empty]
        on_entry = rng.random(len(empty)) < expit(
            weights.spreader_intercept + features[arrivals] @ weights.spreader.to_numpy()
        )
        carrying[arrivals] = np.where(
            rng.random(len(empty)) < lasts ** (day - left[arrivals]), carrying[arrivals], on_entry
        )
        left[arrivals] = leaves[empty] + 1
        stays.append(np.column_stack([arrivals, ward[empty] + 1, admitted[empty], leaves[empty]]))

        z, due = carrying[patient], np.flatnonzero(swabbed & ((admitted == day) | (day % _WEEK == 0)))
        positive = rng.random(len(due)) < np.where(z[due], path["sensitivity"], 1 - model.specificity)
        tests.append(np.column_stack([patient[due], np.full(len(due), day), positive]))
        outside = np.exp(weights.susceptibility_intercept)
        by_carriers = np.exp(weights.exposure) * np.bincount(ward, z)[ward]
        hazard = np.exp(features[patient] @ weights.susceptibility.to_numpy()) * (outside + by_carriers)
        caught = ~z & (rng.random(size) < -np.expm1(-hazard))
        for bed in np.flatnonzero(caught):
            is_outside = rng.random() < outside / (outside + by_carriers[bed])
            source = "outside" if is_outside else rng.choice(patient[z & (ward == ward[bed])])
            infectors.append((patient[bed], day, source, "outside" if is_outside else "carrier"))
        timeline.append(np.column_stack([patient, np.full(size, day), z, caught]))
        carrying[patient] = caught | (z & (rng.random(size) < lasts))

    def dated(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(
            **{k: _FIRST_DAY + pd.to_timedelta(rows[k], "D") for k in ("time", "start", "end") if k in rows}
        )

    def table(rows: list[np.ndarray], *columns: str) -> pd.DataFrame:
        return dated(pd.DataFrame(np.vstack(rows), columns=list(columns)))

    people = pd.DataFrame(features, columns=[f"x{name}" if isinstance(name, int) else name for name in names])
    tables = {
        "people": people.rename_axis("id").reset_index(),
        "stays": table(stays, "id", "place", "start", "end").assign(
            place=lambda rows: "Ward " + rows["place"].astype(str)
        ),
        "tests": table(tests, "id", "time", "result"),
    }
    truth = table(timeline, "id", "time", "spreader", "caught").set_index(["id", "time"]).sort_index()
    return Drawn(tables, truth, dated(pd.DataFrame(infectors, columns=["case", "time", "source", "route"])))
