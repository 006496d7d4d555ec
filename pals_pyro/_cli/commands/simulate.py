"""`pals simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from pals_pyro._cli.options import option
from pals_pyro._errors import PalsError

_LINE_LIST = "--share household,workplace --onset onset --entry entry --exit exit"


def command(
    *,
    out: Annotated[Path, option("FOLDER", "Where the tables go.")],
    people: Annotated[
        int | None,
        option("N", "By default 1,000; with --hospital, admissions, at full size."),
    ] = None,
    contacts: Annotated[
        float | None, option("MEAN", "Contacts a person. By default 6, or on a ward 11.")
    ] = None,
    exposure: Annotated[
        str | None, option("beta|any|majority", "By default beta, or with --periods any.")
    ] = None,
    tested: Annotated[float | None, option("SHARE", "The share whose spreader state is observed.")] = None,
    one_state: Annotated[
        bool, typer.Option("--one-state", help="One spreader state per person, not one per contact.")
    ] = False,
    periods: Annotated[
        int | None, option("N", "Follow an outbreak for this long, and record the onsets.")
    ] = None,
    states: Annotated[
        str,
        option(
            "NAME",
            "per_contact or per_person; carriage for wards and swabs; or infection for silent infections.",
        ),
    ] = "per_contact",
    hospital: Annotated[
        bool, typer.Option("--hospital", help="Write a hospital's records for `pals cohort` instead.")
    ] = False,
    seed: Annotated[int, option("N", "The same seed gives the same data.")] = 0,
) -> None:
    """Write simulated data, with the true states beside them."""
    import pals_pyro as pals
    from pals_pyro._studies.hospital.simulator import FULL_SIZE

    asked = {
        "contacts": contacts,
        "exposure": exposure,
        "tested": tested,
        "one_state": one_state or None,
        "periods": periods,
        "states": None if states == "per_contact" else states,
    }
    given: dict = {name: value for name, value in asked.items() if value is not None}
    if hospital:
        if given:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
            raise PalsError(f"--hospital is not a draw from the PALS model, so leave out {flags}.")
        pals.simulate_hospital(FULL_SIZE if people is None else people, seed=seed).save(out)
        print(f"Wrote a simulated hospital's records to {out}. Next: pals cohort {out} --out cohort")
        return
    model = pals.PALS(
        given.pop(
            "exposure", "beta" if periods is None and states not in ("carriage", "infection") else "any"
        ),
        states=given.pop("states", states),
        incubation=(1, 5) if states == "infection" else None,
    )
    simulation = pals.simulate(1_000 if people is None else people, model=model, seed=seed, **given)
    simulation.save(out)
    if simulation.timeline is not None:
        place, inputs = "simulated wards", f"--stays {out / 'stays.csv'}"
        if states == "infection":
            place, inputs = "a simulated town", f"{_LINE_LIST} --incubation 1,5"
        print(
            f"Wrote {place}, with the truth, to {out}: {simulation.data!r}\n"
            f"Next: pals fit {out / 'people.csv'} {inputs} --tests {out / 'tests.csv'} --states {states} --out run"
        )
        return
    test = " --observed-spreader test" if simulation.data.summary()["tested spreader rows"] else ""
    truth, inputs = "true_people.csv and true_contacts.csv", f"{out / 'contacts.csv'} --outcome infected"
    if periods is not None:
        truth = f"true_infectors.csv, {truth}"
        inputs = _LINE_LIST
    print(
        f"Wrote people.csv and contacts.csv, with {truth}, to {out}: {simulation.data!r}\n"
        f"Next: pals fit {out / 'people.csv'} {inputs}{test} --out run"
    )
