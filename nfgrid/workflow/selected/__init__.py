"""The default solve: a basis that is grown from the wanted states, with second order added."""
