"""Read vector files as GIS programs save them."""
