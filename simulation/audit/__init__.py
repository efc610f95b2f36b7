"""A search for a profitable lie."""
