"""The hospital study: from ordinary hospital tables to PALS inputs, and a simulator of such tables."""
