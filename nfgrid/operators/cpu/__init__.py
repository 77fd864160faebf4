"""The sums over a chunk as compiled loops, which copy less than arrays and leave the GIL free."""
