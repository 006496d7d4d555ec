"""Held-out scores of PALS and of the baselines that the paper compares it with."""
