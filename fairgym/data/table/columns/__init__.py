"""From a grid's cells to levels: numbers, dates, categories and outcomes."""
