"""What is the dipole moment at these positions, whoever computes it?"""
