"""Find scenes: in STAC catalogues, and among downloaded products."""
