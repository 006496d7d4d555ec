"""The exact engine: the latent states sum out in closed form."""
