"""The [lab] table: atoms, and the dimensionless numbers that follow from an experiment's."""
