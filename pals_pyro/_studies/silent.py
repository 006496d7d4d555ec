"""An outbreak with silent infections, drawn from the model one day at a time, with the truth kept."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gamma

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.standardise import standardise
from pals_pyro._errors import PalsError
from pals_pyro._pals import PALS
from pals_pyro._studies.carriage import Drawn
from pals_pyro._studies.outbreak import GROUPS, groups
from pals_pyro._weights import Weights

COLUMNS: dict[str, Any] = {"share": GROUPS, "onset": "onset", "entry": "entry", "exit": "exit"}
_PATH = {"share_with_onset": 0.5, "sensitivity": 0.8, "profile_mean": 4.0, "profile_shape": 4.0}
_WITH_FEATURE, _TESTED = 0.3, 0.01  # shares of people; the second on each day


def default_weights(model: PALS) -> Weights:
    given = {"share_with_onset": model.share_with_onset, "sensitivity": model.sensitivity}
    given |= dict.fromkeys(("profile_mean", "profile_shape"), model.serial_interval)
    path = {name: value for name, value in _PATH.items() if given[name] is None}
    child, at_home = {"child": np.log(1.5)}, {"kind=workplace": -np.log(2)}
    return Weights(-4.5, {"child": 0.0}, np.log(0.0002), child, np.log(0.06), contact=at_home, path=path)


def draw_town(
    size: int, contacts: float, days: int, weights: Weights, model: PALS, rng: np.random.Generator
) -> Drawn:
    """People meet in households and workplaces, and some are tested at random on each day."""
    names = weights.susceptibility.index.union(weights.spreader.index)
    if names.dtype.kind in "iu" or len(weights.trend):
        raise PalsError(
            "A simulated town has named features and no trend. Name the weights, and leave the trend out."
        )
    features = pd.DataFrame(1 * (rng.random((size, len(names))) < _WITH_FEATURE), columns=names)
    people = features.join(groups(size, contacts, rng)).assign(entry=0, exit=days, onset=np.nan)
    people = people.rename_axis("id").reset_index()
    day = np.repeat(np.arange(days) + 1, max(round(_TESTED * size), 1))
    tests = pd.DataFrame({"id": rng.integers(0, size, len(day)), "time": day, "result": 0}).drop_duplicates()
    design, vector = standardise(model, ContactData.from_tables(people, tests=tests, **COLUMNS), weights)

    (person, period, *_), (gives, takes, *_) = design.cells, design.pools
    rates = design.rates(vector)
    g = np.append(design.levels(vector)[0], 0)
    caught = np.full(size, np.inf)
    infectors = []
    falls_ill = rng.random(size) < design.chances(vector)[0]

    def lags(times: np.ndarray, who: np.ndarray) -> np.ndarray:
        return (times - caught[who]).clip(0, len(g) - 1).astype(int)

    for now in np.unique(period):
        levels = g[lags(period, person)] * (period == now)
        outside, from_contacts = design.hazards(rates, levels)
        chance = -np.expm1(-outside - from_contacts) * (period == now) * np.isinf(caught[person])
        for cell in np.flatnonzero(rng.random(len(chance)) < chance):
            shares = (
                gives @ (takes[[cell]].toarray()[0] * rates.transmission) * levels * rates.infectivity[person]
            )
            is_outside = rng.random() * (outside[cell] + from_contacts[cell]) < outside[cell]
            source = "outside" if is_outside else rng.choice(person, p=shares / shares.sum())
            route = "outside" if is_outside else "case" if falls_ill[source] else "hidden"
            caught[person[cell]] = now
            infectors.append((person[cell], now, source, route))

    low, high = design.incubation
    onset = np.where(falls_ill, caught + rng.integers(low, high + 1, size), np.inf)
    mean, sd = model.reporting_delay or (1e-9, 1e-9)
    reported = onset + gamma.rvs((mean / sd) ** 2, scale=sd**2 / mean, size=size, random_state=rng).round()
    level, wrong = g[lags(tests["time"].to_numpy(), tests["id"].to_numpy())], design.false_positive[0]
    tables = {
        "people": people.assign(onset=pd.array(np.where(reported <= days, onset, np.nan), "Int64")),
        "tests": tests.assign(
            result=1 * (rng.random(len(tests)) < wrong + (rates.sensitivity[0] - wrong) * level)
        ),
    }
    infectious = np.append(design.infectious(vector), False)[lags(period, person)]
    truth = pd.DataFrame(
        {"id": person, "time": period, "spreader": infectious, "caught": period == caught[person]}
    )
    timeline = truth[design.cells.present].astype(int).set_index(["id", "time"])
    return Drawn(tables, timeline, pd.DataFrame(infectors, columns=["case", "time", "source", "route"]))
