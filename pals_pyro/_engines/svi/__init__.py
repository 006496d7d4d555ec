"""Stochastic variational inference with Pyro, over the latent states or over the weights."""
