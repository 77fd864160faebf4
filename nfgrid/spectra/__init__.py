"""Lines between rotating levels: strengths, intensities, lifetimes and cross-sections."""
