"""Where the shipped recipes and data tables live, in a wheel and in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

RECIPES = _ROOT / "recipes"
DATA = _ROOT / "data"
