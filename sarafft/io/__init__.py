"""Reading meshes, catalogs, sky maps and spectra. `formats/` has one module for each file format."""
