"""What a fit with hidden paths read and found, in sentences that a reader can repeat."""

from typing import Any

import numpy as np

from pals_pyro._errors import count
from pals_pyro._results.onsets import transmission
from pals_pyro._results.phrases import figure, listed, percent, time_unit
from pals_pyro._results.record import FitRecord


def what_was_read(record: FitRecord) -> str:
    design, axis = record.likelihood.design, record.require_time("This").axis
    (person, period, present, _), (cell, _, positive) = design.cells, design.tests
    if record.has_infections:
        present, ill = design.line_list.at_risk, design.is_case.sum()
        more = f", and {design.is_seen.sum() - ill:,} more tested positive" * bool(design.kinds)
        seen = f"Of those, {ill:,} fell ill{more}."
    else:
        found = len(np.unique(person[cell[positive]]))
        seen = f"Of {count(len(cell), 'test')}, {positive.sum():,} were positive, in {found:,} people."
    first, last = period[present].min() - record.has_infections, period[present].max()
    ends = " to ".join(axis.text(design.origin + axis.period * k) for k in (first, last))
    return f"The data follow {len(np.unique(person)):,} people from {'' if axis.dated else 'time '}{ends}. {seen}"


def infections(record: FitRecord) -> str:
    """With silent infections: how many there were."""
    rows = transmission.table(record, 0.9)
    total, unseen = (figure(rows.loc[name], whole=True) for name in ("infections", "undetected_infections"))
    return (
        f"In all, {total} people were infected, of whom {unseen} neither fell ill on record nor tested positive. "
        f"Of those infected, {_stated(rows.loc['share_with_onset'], percent)} fall ill."
    )


def spread(record: FitRecord, unknown: str | None) -> list[str]:
    """Paragraphs: how many caught it, how, and what carriage and its tests are like."""
    rows, axis = transmission.table(record, 0.9), record.require_time("This").axis
    period = "a day" if axis.dated and axis.period == 1 else "a period"
    caught = (
        f"It was caught {figure(rows.loc['acquisitions'], whole=True)} times during the study, seen or not, and "
        f"{percent(rows.loc['carrying_on_entry'])} of people carried it on entry."
    )
    how = unknown or (
        f"It appears to spread between contacts: carriers account for {percent(rows.loc['share_from_carriers'])} of "
        f"the risk. With no carrier near, the risk is {percent(rows.loc['risk_without_a_carrier'])} {period}, and "
        f"each carrier among a person's contacts adds {percent(rows.loc['risk_added_by_a_carrier'])}."
    )

    tests = [name for name in rows.index if name.startswith("sensitivity")]
    finds = [
        _stated(rows.loc[name], percent) + f" for {name.partition(': ')[2]!r}" * (len(tests) > 1)
        for name in tests
    ]
    facts = [
        f"Carriage lasts {_stated(rows.loc['duration'], figure)} {time_unit(axis)} on average.",
        f"A carrier's chance of testing positive is {listed(finds, 'and')}.",
    ]
    if "risk_of_onset" in rows.index:
        facts.append(f"A carrier's risk of falling ill is {percent(rows.loc['risk_of_onset'])} {period}.")
    return [caught, how, " ".join(facts)]


def _stated(row: Any, text: Any) -> str:
    return text(row) if row["lower"] < row["upper"] else f"{text(row.where([True, False, False]))} (as given)"
