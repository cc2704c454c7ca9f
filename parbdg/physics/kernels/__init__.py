"""Kernels of non-local interactions, as the symbols that a convolution multiplies by."""
