"""Draws of the weights: their density in coordinates that suit a sampler, NUTS, and importance sampling."""
