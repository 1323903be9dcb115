"""Cells, reflection families and contrast factors."""
