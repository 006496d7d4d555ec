"""The paper's variational EM, in NumPy.

It shares no numerical code with the Pyro model and guides, so their agreement is a real check of both.
"""
