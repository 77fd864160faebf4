"""What does a force field in normal coordinates hold? Its Hamiltonian, symmetry and holes."""
