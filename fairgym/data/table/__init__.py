"""A user's table. Imports point one way: source, load, advice, columns, files, options."""
