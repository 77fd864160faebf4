"""TOML in, stages run, and the command line."""
