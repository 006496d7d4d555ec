"""The HTML report that `pals fit` writes."""
