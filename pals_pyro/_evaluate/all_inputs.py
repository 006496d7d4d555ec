"""The baseline that gets everything PALS gets: features, contacts, their number and length, and tests."""

import numpy as np
from scipy import sparse

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.encoding import Matrix
from pals_pyro._design.coding import median_time
from pals_pyro._evaluate import baselines
from pals_pyro._evaluate.splits import Folds

# PALS has a prior scale for each side, so the network's columns get a penalty of their own here too: they are
# multiplied by whichever of these cross-validates best.
_SCALES = (1.0, 0.25, 4.0)
_COUNT_SCALE = 3.0  # else a penalty that suits many weak features would smother these few strong columns


def all_inputs(train: ContactData, test: ContactData, folds: Folds | None = None) -> np.ndarray:
    """L2 logistic regression on own features and `network_columns`. One probability per person of `test`."""
    own, test_own = baselines.own_features(train, test)
    network, test_network = network_columns(train, test)
    people = np.flatnonzero(train.modelled)
    candidates = (
        baselines.scored_predictions(
            baselines.join([own[people], scale * network[people]]),
            train.outcome[people],
            baselines.join([test_own, scale * test_network]),
            folds,
        )
        for scale in _SCALES
    )
    return max(candidates, key=lambda candidate: candidate[0])[1]


def network_columns(train: ContactData, test: ContactData) -> tuple[np.ndarray, np.ndarray]:
    """For both data sets: contacts' mean features, and the log count and share of each of `_kinds`.

    With contact times, all of these come again, weighted by time.
    """
    rows = baselines.spreader_features(train, test)
    unit = median_time(train, train.modelled)
    means, counts = [], []
    for data, features, kinds in zip((train, test), rows, _kinds(train, test, *rows), strict=True):
        networks = [data.contacts]
        if unit is not None and data.contact_time is not None:
            pairs = (data.contact_time / unit, data.contacts.indices, data.contacts.indptr)
            networks.append(sparse.csr_array(pairs, data.contacts.shape))
        means.append(np.hstack([baselines.mean_features(each, features) for each in networks]))
        counts.append(
            np.hstack(
                [
                    part
                    for each in networks
                    for part in (np.log1p(each @ kinds), baselines.contact_means(each, kinds))
                ]
            )
        )
    scale = np.repeat([1.0, _COUNT_SCALE], [means[0].shape[1], counts[0].shape[1]])
    known, unknown = baselines.standardise(
        np.hstack([means[0], counts[0]]), np.hstack([means[1], counts[1]]), train.modelled
    )
    return scale * known, scale * unknown


def _kinds(train: ContactData, test: ContactData, rows: Matrix, test_rows: Matrix) -> list[np.ndarray]:
    """For both data sets, each spreader row as anyone, as a positive, as a negative, and as a likely spreader.

    The last is the row's test, or else what a regression of the training tests on features expects of one.
    """
    result = np.concatenate([train.observed_spreader, test.observed_spreader])
    kinds = np.ones((len(result), 1))
    if len(tested := np.flatnonzero(~np.isnan(train.observed_spreader))):
        both = (sparse.vstack if sparse.issparse(rows.values) else np.vstack)([rows.values, test_rows.values])
        _, expected = baselines.scored_predictions(rows.values[tested], result[tested], both, None)
        kinds = np.column_stack(
            [kinds, result == 1, result == 0, np.where(np.isnan(result), expected, result)]
        )
    return np.split(kinds, [rows.shape[0]])
