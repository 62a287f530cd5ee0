"""Agents that fit a model to the labels that they have seen."""
