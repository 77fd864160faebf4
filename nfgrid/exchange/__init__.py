"""Files for other programs: geometries out, their energies in, and ExoMol levels out."""
