"""The zero modes of a sector, found by trying the symmetries on the state."""
