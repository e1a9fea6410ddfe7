"""The one place where a Field, Catalog or SkyMap becomes sources that an engine can read.

Each corner of the polygon becomes a `Vertex`, with a signal to correlate and, where the data have edges, a
footprint. `make.py` picks the route: `gridded.py` for anything on a mesh or a map, and `survey.py` for catalogs
with randoms. `regions.py` cuts the jackknife's regions.
"""
