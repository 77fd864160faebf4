"""The axes that turn with a molecule, and what is known in them at each geometry."""
