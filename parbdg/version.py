"""What the package says of itself, where its own modules can import it."""

__version__ = "0.2.0"
SUMMARY = "Ground states and Bogoliubov-de Gennes modes of Bose-Einstein condensates."
