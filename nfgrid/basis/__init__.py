"""Which functions, which of their products, and which points?"""
