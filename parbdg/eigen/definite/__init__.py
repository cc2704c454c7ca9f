"""H+ f = omega g and H- g = omega f, for positive semi-definite H+ and H-."""
