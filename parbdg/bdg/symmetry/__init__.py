"""What symmetries do for the modes: they split the problem into sectors, and give them labels."""
