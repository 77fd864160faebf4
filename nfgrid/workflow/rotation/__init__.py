"""The stages of a rotating molecule: matrices, levels of each J, and lines."""
