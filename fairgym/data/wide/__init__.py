"""Tables whose contexts are their distinct rows."""
