"""How is a function of one point run on many?"""
