"""Formulas: their trees, their derivatives and their values. None is ever run as code."""
