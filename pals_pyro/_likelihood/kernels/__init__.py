"""The array functions that the layouts are built from."""
