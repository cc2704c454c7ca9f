"""Whole runs, scaling studies, and predictions for many ranks."""
