"""What are the levels of a Hamiltonian that is a polynomial in ladder operators?"""
