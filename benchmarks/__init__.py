"""Measurements behind docs/results.md. Run all with `python -m benchmarks`, or name some."""
