"""A user's table. Imports point one way, down the layers that `pyproject.toml` lists."""
