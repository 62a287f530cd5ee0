"""The results folder, its run files, and what they add up to."""
