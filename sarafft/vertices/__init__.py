"""The one place where a Field, Catalog or SkyMap becomes sources that an engine can read."""
