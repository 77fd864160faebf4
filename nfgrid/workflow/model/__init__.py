"""Which stages give the levels of a force field?"""
