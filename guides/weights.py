"""An autoguide over the weights, on the model with every latent state summed out."""

import pyro
from pyro.infer import SVI, Trace_ELBO
from pyro.infer.autoguide import AutoMultivariateNormal, init_to_mean

import pals_pyro as pals
from pals_pyro.model import collapsed_model


def main() -> float:
    pyro.set_rng_seed(0)
    data = pals.simulate(1_000, contacts=3, tested=0.2).data
    inputs = pals.PALS().to_pyro(data)
    guide = AutoMultivariateNormal(collapsed_model, init_loc_fn=init_to_mean)
    svi = SVI(collapsed_model, guide, pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.994}), Trace_ELBO())
    for step in range(600):
        elbo = -svi.step(inputs)
        if step % 100 == 0:
            print(f"step {step:3}  ELBO {elbo:.1f}")

    # `inputs.weights` is the exact fit. Both are for standardised features.
    median, mode = guide.median()["u"].numpy(), inputs.weights.u.numpy()
    print(f"Spreader weights\n  the guide's median {median.round(2)}\n  the exact mode     {mode.round(2)}")
    return abs(median - mode).mean()


if __name__ == "__main__":
    main()
