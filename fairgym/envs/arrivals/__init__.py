"""Who comes next, and what the truth is now: a file for each kind."""
