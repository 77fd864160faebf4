"""How are the levels of a force field shown?"""
