"""Axes, distributed fields and their transforms."""
