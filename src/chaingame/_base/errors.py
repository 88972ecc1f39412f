"""Errors that a user can cause."""

from numbers import Integral


class ChaingameError(Exception):
    """Base of every error that a user can cause."""


class ModelError(ChaingameError):
    """The blocks or the game are malformed."""


class UnsupportedError(ChaingameError):
    """The method or backend cannot take this game."""


class OptionError(ChaingameError):
    """An argument has a value that is not allowed."""


class DataError(ChaingameError):
    """A case file, point file or model file is wrong or ambiguous."""


class NoAnswer(ChaingameError):
    """A study rests on a solve that gave no equilibrium."""


class TooHard(Exception):
    """No closed form was found. Its text, if any, says why. A user never sees it raised."""


def require_count(name: str, value: object, least: int = 1) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise OptionError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def suggestion(word: str, known: list[str]) -> str:
    """A sentence that names the nearest known word, or all of them."""
    from difflib import get_close_matches

    near = get_close_matches(word, known, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return "Choose from: " + ", ".join(known[:20]) + (", ..." if len(known) > 20 else ".")


class NoBestMove(TooHard):
    """The payoff rises without end, or toward a value that it never reaches."""
