"""From catalogues and downloaded products to seasonal composites."""
