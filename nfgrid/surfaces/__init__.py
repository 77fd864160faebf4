"""What is the energy at these positions, whoever computes it?"""
