"""The baseline that gets everything PALS gets: features, contacts, their number and length, and tests."""

import numpy as np
from scipy import sparse

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.standardiser import median_time
from pals_pyro._studies.evaluate import baselines
from pals_pyro._studies.evaluate.splits import Folds, tuning_folds

# PALS has a prior scale for each side, so the network's columns get a penalty of their own here too: they are
# multiplied by whichever of these cross-validates best.
_SCALES = (1.0, 0.25, 4.0)
_COUNT_SCALE = 3.0  # else a penalty that suits many weak features would smother these few strong columns


def all_inputs(
    train: ContactData, test: ContactData, folds: Folds | None = None, groups: np.ndarray | None = None
) -> np.ndarray:
    """L2 logistic regression on own features and `_network_columns`. One probability per person of `test`.

    `groups`, shape (N,), are those that `folds` keep whole, so that the tests can be split in the same way.
    """
    own, test_own = baselines.own_features(train, test)
    people, rows = np.flatnonzero(train.modelled), baselines.spreader_features(train, test)
    network, test_network = _network_columns(train, test, rows, groups)
    # Linear in means is a candidate too, for data so few that more columns only add noise.
    designs = [*((scale, None) for scale in _SCALES), (1.0, rows[0].shape[1])]
    candidates = (
        baselines.scored_predictions(
            baselines.join([own[people], scale * network[people, :width]]),
            train.outcome[people],
            baselines.join([test_own, scale * test_network[:, :width]]),
            folds,
        )
        for scale, width in designs
    )
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _network_columns(
    train: ContactData, test: ContactData, rows: tuple[Matrix, Matrix], groups: np.ndarray | None
) -> list[np.ndarray]:
    """For both data sets: contacts' mean features, and the log count and share of each of `_kinds`.

    With contact times, all of these come again, weighted by time.
    """
    unit, columns = median_time(train, train.modelled), []
    for data, features, kinds in zip((train, test), rows, _kinds(train, test, rows, groups), strict=True):
        networks = [data.contacts]
        if unit is not None and data.contact_time is not None:
            pairs = (data.contact_time / unit, data.contacts.indices, data.contacts.indptr)
            networks.append(sparse.csr_array(pairs, data.contacts.shape))
        means = [baselines.mean_features(each, features) for each in networks]
        counts = [np.log1p(each @ kinds) for each in networks]
        shares = [baselines.contact_means(each, kinds) for each in networks]
        columns.append(np.hstack([*means, *counts, *shares]))
    scale = np.where(np.arange(columns[0].shape[1]) < len(means) * rows[0].shape[1], 1.0, _COUNT_SCALE)
    return [scale * each for each in baselines.standardise(columns[0], columns[1], train.modelled)]


def _kinds(
    train: ContactData, test: ContactData, rows: tuple[Matrix, Matrix], groups: np.ndarray | None
) -> list[np.ndarray]:
    """For both data sets, each spreader row as anyone, as a positive, as a negative, and as a likely spreader.

    The last is the row's test, or else what a regression of the training tests on features expects of one.
    """
    result = np.concatenate([train.observed_spreader, test.observed_spreader])
    kinds = [np.ones(len(result))]
    if len(tested := np.flatnonzero(~np.isnan(train.observed_spreader))):
        host = train.spreader_person
        folds = tuning_folds(
            result[tested], tested if host is None or groups is None else groups[host[tested]]
        )
        both = (sparse.vstack if sparse.issparse(rows[0].values) else np.vstack)(
            [each.values for each in rows]
        )
        _, expected = baselines.scored_predictions(rows[0].values[tested], result[tested], both, folds)
        kinds += [result == 1, result == 0, np.where(np.isnan(result), expected, result)]
    return np.split(np.column_stack(kinds), [rows[0].shape[0]])
