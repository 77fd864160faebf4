"""How the basis's coordinates are drawn. A polar q is shown as the angle that it stands for."""

import numpy as np
import xarray as xr

_SUBSCRIPT = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def shown(domain: str, q: np.ndarray) -> np.ndarray:
    if domain == "interval":
        return np.degrees(np.arccos(-q))
    return np.sqrt(q) if domain == "half-line" else q


def evenly(domain: str, low: float, high: float, points: int) -> np.ndarray:
    """Values of q that are evenly spaced as they are shown."""
    first, last = shown(domain, np.array([low, high]))
    x = np.linspace(first, last, points)
    if domain == "interval":
        return -np.cos(np.radians(x))
    return x**2 if domain == "half-line" else x


def axis_name(axis: int) -> str:
    return "q" + str(axis + 1).translate(_SUBSCRIPT)


def axis_title(levels: xr.Dataset, domain: str, axis: int) -> str:
    name = {"interval": "arccos(−{}) / °", "half-line": "√{}"}.get(domain, "{}")
    motion = f", {levels['motion'].values[axis].split(',')[0]}" if "motion" in levels else ""
    return name.format(axis_name(axis)) + motion
