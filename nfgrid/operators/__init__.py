"""What are the Hamiltonian's fields at each point, and its matrix or its products?"""
