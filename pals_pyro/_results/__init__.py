"""What users get back: fits and posteriors, with their own ids and names."""
