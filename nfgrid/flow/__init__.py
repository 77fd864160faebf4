"""How do the basis's coordinates q map to the molecule's coordinates r?"""
