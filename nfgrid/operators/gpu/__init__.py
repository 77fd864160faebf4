"""The same operators on a GPU, where all the work on a chunk is one compiled call."""
