"""What a study says: read, checked and written back."""
