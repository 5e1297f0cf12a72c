"""Searches and batch runs. They take any function, and know no optics."""
