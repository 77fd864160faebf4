"""Which atoms, in which coordinates, with what metric?"""
