"""A fitted stand-in for a surface that may be called only so many times."""
