"""The frozen classes of a case's tables, each with the checks of its own keys."""
