"""The ways to solve the model: exactly, by CAVI, by SVI and by NUTS."""
