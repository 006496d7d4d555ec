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
    ends = (
        axis.text(design.origin + axis.period * k) for k in (period[present].min(), period[present].max())
    )
    return (
        f"The data follow {len(np.unique(person)):,} people from {'' if axis.dated else 'time '}{' to '.join(ends)}. "
        f"Of {count(len(cell), 'test')}, {positive.sum():,} were positive, in "
        f"{len(np.unique(person[cell[positive]])):,} people."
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

    def stated(name: str, text: Any) -> str:
        row = rows.loc[name]
        return (
            text(row)
            if row["lower"] < row["upper"]
            else f"{text(row.where([True, False, False]))} (as given)"
        )

    tests = [name for name in rows.index if name.startswith("sensitivity")]
    finds = [stated(name, percent) + f" for {name.partition(': ')[2]!r}" * (len(tests) > 1) for name in tests]
    facts = [
        f"Carriage lasts {stated('duration', figure)} {time_unit(axis)} on average.",
        f"A carrier's chance of testing positive is {listed(finds, 'and')}.",
    ]
    if "risk_of_onset" in rows.index:
        facts.append(f"A carrier's risk of falling ill is {percent(rows.loc['risk_of_onset'])} {period}.")
    return [caught, how, " ".join(facts)]
