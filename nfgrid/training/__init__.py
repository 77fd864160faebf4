"""Which flow is best?"""
