"""The exceptions of wppm."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. The message names the place, the cause and the fix."""


class OutsideModel(ArithmeticError):
    """The model cannot be evaluated at these parameter values. The driver takes a shorter step."""


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely misspells."""
    by_lower = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return by_lower[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    known = list(known)
    if match := closest(word, known):
        return f'Did you mean "{match}"?'
    return f"Choose from: {', '.join(known[:30])}{', …' if len(known) > 30 else ''}."
