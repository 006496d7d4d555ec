"""The `pals` command."""
