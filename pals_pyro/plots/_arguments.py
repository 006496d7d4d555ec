"""Checks of the plots' arguments, made before any figure is opened."""

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.standardiser import require_data
from pals_pyro._errors import PalsError
from pals_pyro._results.fit import Fit, record_of


def require_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise PalsError(
            f"Expected a Fit, not {type(fit).__name__}. Get one from PALS().fit(data) or pals.load(path)."
        )


def refuse_paths(fit: Fit) -> None:
    if record_of(fit).has_paths:
        raise PalsError(
            f"This plot is for states that don't change, and not for states={fit.settings['states']!r}. Use "
            "plots.timeline."
        )


def modelled_outcomes(fit: Fit, data: ContactData) -> np.ndarray:
    """The outcomes that predictions can be checked against."""
    require_fit(fit)
    require_data(data)
    refuse_paths(fit)
    if not data.modelled.any():
        raise PalsError(
            "This plot compares predictions with outcomes, and these data have none. "
            "Give outcome=, with 0 or 1 for people who are not auxiliary."
        )
    return data.outcome[data.modelled]
