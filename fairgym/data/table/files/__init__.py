"""From a file or a DataFrame to a `Grid` of the columns in use."""
