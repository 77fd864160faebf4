"""What does the numerical core ask of the program that runs it?"""
