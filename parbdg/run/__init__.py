"""A whole run, and the grids that it tries."""
