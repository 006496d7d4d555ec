"""Every row of the table, trained on one split."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._results.fit import Fit
from pals_pyro._studies.evaluate import baselines, neighbours
from pals_pyro._studies.evaluate.all_inputs import all_inputs
from pals_pyro._studies.evaluate.regression import fixed_ridge
from pals_pyro._studies.evaluate.report import EXPOSURE_ONLY, NO_NETWORK, OWN_TESTS
from pals_pyro._studies.evaluate.splits import Split, Timeline, tuning_folds

Row: TypeAlias = tuple[str, str]  # (section, model)
Trainer: TypeAlias = Callable[[ContactData], Fit]
# A row, the score by which it ranks everyone, and their probabilities of infection.
Prediction: TypeAlias = tuple[Row, np.ndarray, np.ndarray]

COMBINED, PALS_SECTION = "Exposure + susceptibility", "PALS"
SECTIONS = (EXPOSURE_ONLY, NO_NETWORK[0], OWN_TESTS, COMBINED, PALS_SECTION)


def count_rows(networks: Mapping[str, ContactData], n_models: int) -> int:
    """How many predictions `predict_all` yields."""
    return 2 + sum(
        1 + 6 * (data.spreader_person is not None) + (1 + n_models) * len(variants(data))
        for data in networks.values()
    )


def predict_all(
    networks: Mapping[str, ContactData],
    trainers: Mapping[str, Trainer],
    split: Split,
    time: Timeline,
    groups: np.ndarray,
    seed: int,
) -> Iterator[Prediction]:
    """Train each model on `split.train`, and predict for everyone."""
    folds = tuning_folds(next(iter(networks.values())).outcome[split.train], groups[split.train])
    for k, (name, data) in enumerate(networks.items()):
        where = f" ({name})" if name else ""
        train, blind = split.training_data(data), data.hide(outcomes=np.ones(data.n_people, dtype=bool))
        own, _ = baselines.own_features(train, train)
        if k == 0:
            yield _row((NO_NETWORK[0], "L1"), baselines.regress(train, [own], [own], folds, lasso=True))
            yield _row(NO_NETWORK, baselines.no_network(train, blind, folds))

        for proxy, exposure in _proxies(data, split, time, groups, seed).items():
            column, _ = baselines.standardise(exposure[:, None], exposure[:, None], split.train)
            # As in the paper, the proxy itself is the ranking. It is often 0, so its loss needs calibration.
            calibrated = fixed_ridge(column[split.train], data.outcome[split.train], column)
            yield (EXPOSURE_ONLY + where, proxy), exposure, calibrated
            both = [own, column]
            yield _row((COMBINED + where, proxy), baselines.regress(train, both, both, folds, lasso=True))
        yield _row((COMBINED + where, "Linear in means"), baselines.linear_in_means(train, blind, folds))

        shown = variants(data)
        for variant, show in shown.items():
            rival = rival_of(variant, shown)
            yield _row((COMBINED + where, rival), all_inputs(show(train), show(blind), folds, groups))
        for label, trainer in trainers.items():
            for variant, show in shown.items():
                probability = trainer(show(train)).predict_infection(show(blind)).to_numpy()
                yield _row((PALS_SECTION + where, f"{variant}, {label}" if label else variant), probability)


def _row(row: Row, probability: np.ndarray) -> Prediction:
    return row, probability, probability


def _proxies(
    data: ContactData, split: Split, time: Timeline, groups: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    if data.spreader_person is None:  # the contacts are not people with outcomes
        return {}
    return {
        "NbrInf": neighbours.neighbour_infection(data, time),
        "NbrInfRate": neighbours.neighbour_infection_rate(data, time),
        "NbrProbInf": neighbours.neighbour_probability(data, split, groups, seed),
    }


def rival_of(variant: str, shown: Mapping[str, object]) -> str:
    return "All but tests" if variant == "NoObs" and len(shown) > 1 else "All inputs"


def variants(data: ContactData) -> dict[str, Callable[[ContactData], ContactData]]:
    """What each version of PALS, and of its rival with the same inputs, is shown of the spreader tests."""
    tested = ~np.isnan(data.observed_spreader)
    hidden = {"NoObs": tested, "PartObs": None} if tested.any() else {"NoObs": None}
    return {variant: partial(ContactData.hide, tests=mask) for variant, mask in hidden.items()}
