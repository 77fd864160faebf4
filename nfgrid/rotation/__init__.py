"""The rotating molecule: a body frame, its matrices between J = 0 states, and levels of any J."""
