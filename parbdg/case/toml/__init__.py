"""Reading a case from TOML, and writing it as TOML."""
