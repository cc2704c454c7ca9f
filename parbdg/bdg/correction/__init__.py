"""Approximate inverses of the BdG operator, which turn residuals into corrections."""
