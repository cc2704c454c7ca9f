"""K x = -i omega J x, for a K that may be indefinite."""
