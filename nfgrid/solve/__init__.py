"""What are the levels, and how wrong are they?"""
