"""Every option, and how it is read from a flag or a TOML file."""
