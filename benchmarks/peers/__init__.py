"""parbdg beside other solvers."""
