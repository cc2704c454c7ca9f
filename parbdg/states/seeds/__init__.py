"""The fields from which a search for the state starts."""
