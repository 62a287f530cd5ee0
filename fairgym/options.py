"""Checks for an agent's options. Each returns the value, or raises `InputError` with its name."""

from fairgym.core.checks import flag, number, one_of, share, whole

__all__ = ["flag", "number", "one_of", "share", "whole"]
