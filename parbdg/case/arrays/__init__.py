"""Potentials and starts that users give as values, in files or in memory."""
