"""Other programs' files: structures and energies."""
