"""A million people, and one person with 10,000 contacts."""

import time
from functools import partial

from scipy import sparse

import pals_pyro as pals
from benchmarks import problems
from benchmarks.measure import growth_rows, header, megabytes, peak_gigabytes, row, seconds, unwarned
from pals_pyro._design.standardise import standardise
from pals_pyro._engines.cavi.e_step import e_step
from pals_pyro._likelihood import likelihood_of

HUB = 10_000


def cost(people: int) -> tuple[float, float, float, float]:
    data = problems.dense(people)
    fixed, chosen = seconds(lambda: problems.FIXED_PRIORS.fit(data), lambda: pals.PALS().fit(data), repeats=3)
    return fixed, chosen, megabytes(lambda: pals.PALS().fit(data)), peak_gigabytes()


def growth() -> None:
    header(
        "People",
        "Seconds, fixed priors",
        "Seconds, default",
        "MB that the fit allocates",
        "GB of the process",
    )
    growth_rows(cost, (100_000, 1_000_000), (2, 2, 0, 2))


def hub() -> None:
    """Each engine does a fixed amount of work, so that the times compare."""
    plain = problems.dense(12_000)
    contacts = sparse.lil_array(plain.contacts)
    contacts[0, 1 : HUB + 1] = 1
    crowded = pals.ContactData.from_arrays(plain.features, contacts, plain.outcome)
    weights = problems.FIXED_PRIORS.fit(plain).weights
    print(f"\nThe hub adds {crowded.n_contacts / plain.n_contacts - 1:.1%} to {plain.n_contacts:,} contacts.")

    def gradients(rule: str, data: pals.ContactData):
        design, vector = standardise(pals.PALS(rule), data, weights)
        return lambda: [
            likelihood_of(design).evidence(vector) for _ in range(5 if rule == "majority" else 100)
        ]

    def sweeps(data: pals.ContactData):
        start = pals.PALS().to_cavi(data, weights)
        return lambda: e_step(start, "taylor", max_sweeps=10)

    def infer(method: str, data: pals.ContactData, **options: object):
        return lambda: pals.PALS().infer(data, weights, method, **options)

    engines = {
        **{f"Exact gradient, `{rule}`": partial(gradients, rule) for rule in ("beta", "any", "majority")},
        "CAVI, Taylor: the updates": sweeps,
        "CAVI, Taylor: with the ELBO at every sweep": partial(infer, "cavi", max_sweeps=10),
        "CAVI, exact expectations": partial(infer, "cavi", expectation="exact"),
        "SVI, `mean_field`": lambda data: lambda: problems.FIXED_PRIORS.fit(data, "svi", steps=8),
        **{
            f"SVI, `{g}`": partial(infer, "svi", guide=g)
            for g in ("enumerated", "natural", "amortised", "structured", "auto")
        },
    }
    header("Engine", "With the hub")
    for name, make in engines.items():
        jobs, began = (make(crowded), make(plain)), time.perf_counter()
        try:
            with unwarned():
                slow, quick = seconds(*jobs, repeats=15)
            row(name, f"{slow / quick - 1:+.1%} time")
        except pals.PalsError:
            row(name, f"refused in {time.perf_counter() - began:.2f} s")


def main() -> None:
    growth()
    hub()
