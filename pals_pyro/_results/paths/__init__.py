"""What a fit with hidden paths says."""
