"""The loops round the steps of `pals_pyro.cavi`."""
