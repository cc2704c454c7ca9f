"""Modes at a quasi-momentum q, by the same eigensolvers as all others.

Those work on real rows, and a real change of the state holds q and -q together. So they find the
modes of both, with twice the rows, and those of q are picked out afterwards.
"""
