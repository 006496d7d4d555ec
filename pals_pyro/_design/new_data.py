"""Data that a fit is asked about, with every feature read as in its training."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pals_pyro._data.checks.unfamiliar import Unfamiliar, warn_of_unfamiliar
from pals_pyro._data.contact_data import ContactData, events_of, origins_of, with_events
from pals_pyro._data.features.frames import Features
from pals_pyro._data.features.recoding import recode
from pals_pyro._design.standardiser import Standardiser, median_time, require_data
from pals_pyro._io.words import Words

_OTHER_UNIT = 20  # the ratio of median contact times that is suspect
_ENOUGH_CONTACTS = 100  # to tell


def as_trained(
    data: ContactData, standardiser: Standardiser, words: Words, *, every_row: bool = False
) -> ContactData:
    """`data` with the fit's own features. Values unlike any in training get one warning.

    It covers the people who are not auxiliary, and the spreader rows that they met or else `every_row`.
    """
    require_data(data)
    people = ~data.auxiliary
    own, found = recode(data.features, origins_of(data)[0], standardiser.encoder, words, data.ids)
    if standardiser.spreader_encoder is standardiser.encoder and data.spreader_features is data.features:
        spreaders, more = own, found
    else:
        spreaders, more = _spreader_features(data, standardiser, words)
    met = slice(None) if every_row else people @ data.contacts > 0
    found = _among(found, data.ids, people) + _among(more, data.spreader_ids, met)
    if standardiser.time_encoder is not None and (events := events_of(data)) is not None:
        links, encoder = events.links, standardiser.time_encoder.contact
        if encoder.columns:
            rows = pd.RangeIndex(len(links))
            features, more = recode(links.features, None, encoder, words, rows)
            assert isinstance(features, pd.DataFrame)
            found += _among(more, rows, links.reaching(people))
            links = replace(links, features=links.features.assign(**features))
            data = with_events(data, replace(events, links=links))
    warn_of_unfamiliar(found + _other_unit(data, standardiser.time_unit))
    return replace(data, features=own, spreader_features=spreaders)


def spreaders_as_trained(data: ContactData, standardiser: Standardiser, words: Words) -> Features:
    """As `as_trained`, for the spreader features alone."""
    require_data(data)
    features, found = _spreader_features(data, standardiser, words)
    warn_of_unfamiliar(found)
    return features


def _spreader_features(
    data: ContactData, standardiser: Standardiser, words: Words
) -> tuple[Features, list[Unfamiliar]]:
    return recode(
        data.spreader_features, origins_of(data)[1], standardiser.spreader_encoder, words, data.spreader_ids
    )


def _among(found: list[Unfamiliar], rows: pd.Index, mask: np.ndarray | slice) -> list[Unfamiliar]:
    return [each._replace(values=each.values[each.values.index.isin(rows[mask])]) for each in found]


def _other_unit(data: ContactData, unit: float | None) -> list[Unfamiliar]:
    if unit is None or data.n_contacts < _ENOUGH_CONTACTS:
        return []
    median = median_time(data, np.ones(data.n_people, bool))
    if median is None or 1 / _OTHER_UNIT < median / unit < _OTHER_UNIT:
        return []
    problem = f"has a median far from the {unit:.4g} of training"
    values = pd.Series(f"{median:.4g}", pd.RangeIndex(data.n_contacts))
    return [Unfamiliar("contact_time", problem, "used as they are", values)]
