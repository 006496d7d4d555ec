"""The engines for hidden paths: Gibbs sampling, CAVI, SVI, and the exact pass that referees them."""
