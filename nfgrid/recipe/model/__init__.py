"""How is a `[model]` recipe run?"""
