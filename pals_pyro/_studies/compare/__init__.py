"""The engines side by side, and a check by machine of the closed-form updates."""
