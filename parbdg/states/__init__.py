"""Stationary states at fixed norm and magnetization: the lowest, or the one next to a start."""
