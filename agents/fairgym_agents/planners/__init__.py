"""Agents that keep a belief, and optimise a policy against it."""
