"""Adapters for the result objects of labs' control software."""
