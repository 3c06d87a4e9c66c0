"""Board files: one TOML file for each supported board."""
