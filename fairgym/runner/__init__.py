"""From a study to its runs, here or on a cluster."""
