"""One-electron problems, with a flow on the radial coordinate."""
