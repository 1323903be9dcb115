"""The calculated pattern and its derivatives."""
