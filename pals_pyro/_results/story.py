"""What a fit read and found, in sentences that a reader can repeat. Where the data can't tell, there is no figure."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pals_pyro._design.design import TimedDesign
from pals_pyro._errors import count
from pals_pyro._results import effects
from pals_pyro._results.contrasts import DOUBLING
from pals_pyro._results.onsets import transmission
from pals_pyro._results.onsets.figures import INFECTS
from pals_pyro._results.paths import story as of_paths
from pals_pyro._results.phrases import figure, listed, percent, time_unit
from pals_pyro._results.record import FitRecord

_LEVEL = 0.9
_MOST_NAMED = 3  # features of one role, or kinds of contact
CANNOT_TELL = {
    "network_leak": "These data can't tell whether it spreads, because the contacts give away who fell ill.",
    "no_exposure_evidence": "These data show no clear sign that it spreads between contacts.",
    "shared_meal": "These data can't tell whether it spreads: a common source would explain the cases as well.",
}
_BIASED = {"not_converged", "default_entry", "weekly_period", "reporting_delay", "runaway_weights"}


def what_was_read(record: FitRecord) -> str:
    """Empty for a fit that an earlier release saved without its data."""
    if record.training is None:
        return record.overview or ""
    if record.has_paths:
        return of_paths.what_was_read(record)
    design, time = record.training.design, record.standardiser.time_encoder
    cases, known = int(np.nansum(design.outcome)), int(design.known.sum())
    if time is None or not isinstance(design, TimedDesign):
        among = "them" if known == design.n_people else f"the {known:,} whose outcome is modelled"
        return f"The data have {design.n_people:,} people, with {count(cases, 'case')} among {among}."
    periods = design.periods
    ends = (time.axis.text(periods.origin + time.axis.period * k) for k in (0, periods.exit.max()))
    return (
        f"The data follow {design.n_people:,} people from {'' if time.axis.dated else 'time '}{' to '.join(ends)}. "
        f"Of the {known:,} who were at risk, {cases:,} fell ill."
    )


def what_was_found(record: FitRecord, codes: Sequence[str]) -> list[str]:
    """Paragraphs: whether and how much it spreads, who is at risk, and who passes it on. `codes` are the findings'."""
    unknown = next((text for code, text in CANNOT_TELL.items() if code in codes), None)
    is_carriage = record.settings.states == "carriage"
    spread = (
        of_paths.spread(record, unknown) if is_carriage else [unknown or " ".join(_spread(record, codes))]
    )
    if record.has_infections:
        spread.insert(0, of_paths.infections(record))
    if record.training is None and not record.effects:
        return [
            *spread,
            "It was saved without its data by an earlier release, so it has no effects to show.",
        ]
    table, timed = (
        effects.by_strength(effects.table(record, _LEVEL)),
        record.standardiser.time_encoder is not None,
    )
    source = "a case" if timed else "a contact"
    roles = {"susceptibility": (f"The risk{' in a period' * timed} is", "as high", "who is at risk")}
    roles["entry"] = ("Carriage on entry is", "as common", "who brings it in")
    if not unknown:
        roles["infectivity"] = (f"{source.capitalize()} is", "as infectious", f"how infectious {source} is")
        roles["contact"] = ("A contact transmits", "as readily", "how readily a contact transmits")
    role, feature = (table.index.get_level_values(k) for k in (0, 1))
    by_kind = (
        (role == "contact") & feature.str.lower().str.startswith("kind=") & (not is_carriage)
    )  # `_spread` has given those
    found = [
        *spread,
        *(" ".join(_ratios(table[(role == k) & ~by_kind], *words)) for k, words in roles.items()),
    ]
    found = [each for each in found if each]
    if _BIASED.intersection(codes):
        found.insert(0, "Read the doubts below first: these figures are likely to be off.")
    if table["lower"].isna().any():
        found.append("This engine gives no intervals, so any of these ratios may be noise.")
    elif any(" to " in each and "(" in each for each in found):
        found.append(f"Brackets hold {_LEVEL:.0%} intervals. These are associations, and no proof of cause.")
    return found


def _spread(record: FitRecord, codes: Sequence[str]) -> Iterator[str]:
    if (time := record.standardiser.time_encoder) is None:
        yield "Who fell ill depends on their contacts, as it would if it spreads."
        yield "Without times of onset, this fit can't say how much."
        return
    figures = transmission.table(record, _LEVEL).dropna(subset="estimate")
    share = percent(figures.loc["share_from_cases"])
    yield f"It appears to spread between contacts: {share} of those who fell ill caught it from a known case."
    if record.has_infections:
        yield f"Another {percent(figures.loc['share_from_hidden_spreaders'])} caught it from someone with no onset."
    infects = figures[figures.index.str.startswith(INFECTS)].sort_values("estimate", ascending=False)
    parts = [
        f"{percent(row)} of their {repr(str(name).partition(': ')[2]) + ' ' if len(infects) > 1 else ''}contacts"
        for name, row in infects.iloc[:_MOST_NAMED].iterrows()
    ]
    if parts:
        yield f"A case infects {listed(parts, 'and')}."
    if {"weekly_period", "serial_interval_unsure"}.intersection(codes) and time.profile.given is None:
        yield "These data can't tell how soon one case follows another."
    elif time.profile.given is None:
        unit = time_unit(time.axis)
        verb = "who fall ill do so" if record.has_infections else "fall ill"
        yield f"Those infected {verb} {figure(figures.loc['serial_interval'])} {unit} after the case, on average."


def _ratios(table: pd.DataFrame, subject: str, measure: str, question: str) -> Iterator[str]:
    """For the rows of one role, strongest first."""
    is_open = (table["lower"] <= 1) & (table["upper"] >= 1)
    clear, rest = (table[rows].droplevel(0) for rows in (~is_open, is_open))
    for feature, row in clear.iloc[:_MOST_NAMED].iterrows():
        yield f"{subject} {figure(row)} times {measure} {_where(str(feature), row['comparison'])}."
    if len(clear) > _MOST_NAMED:
        yield f"The table of effects has {len(clear) - _MOST_NAMED:,} more."
    elif len(rest):
        others = [f"any of {count(len(rest) - _MOST_NAMED, 'other')}"] * (len(rest) > _MOST_NAMED + 1)
        names = [
            "the size of the group" if comparison == DOUBLING else repr(name)
            for name, comparison in rest["comparison"].iloc[: _MOST_NAMED + (not others)].items()
        ]
        yield f"These data can't tell whether {listed([*names, *others], 'or')} changes {question}."


def _where(feature: str, comparison: str) -> str:
    if comparison == DOUBLING:
        return "in a group of twice the size"
    if comparison.startswith("per ") and " against " not in comparison:
        return f"for each {comparison.removeprefix('per ')} more of {feature!r}"
    value, _, reference = comparison.partition(" against ")
    return f"where {feature.removesuffix(f'={value}')!r} is {value} as where it is {reference}"
