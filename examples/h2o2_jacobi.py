"""Jacobi coordinates of two OH groups, as a user's own coordinate function."""

import jax.numpy as jnp

SHARE = 1.00782503 / (1.00782503 + 15.99491462)
"""How far along an O–H bond its centre of mass lies."""


def positions(q):  # one geometry -> (atoms, 3), in the order O O H H
    big_r, r1, r2, a1, a2, torsion = q
    one = r1 * jnp.array([jnp.sin(a1), 0, jnp.cos(a1)])
    across = jnp.sin(a2)
    two = r2 * jnp.array([across * jnp.cos(torsion), across * jnp.sin(torsion), -jnp.cos(a2)])
    first, second = -SHARE * one, jnp.array([0, 0, big_r]) - SHARE * two
    return jnp.stack([first, second, first + one, second + two])
