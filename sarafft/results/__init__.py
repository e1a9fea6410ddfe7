"""A finished measurement: its values and settings, what is derived from them, and how it is stored."""
