"""A backup's folder, and copying the database into it and back."""
