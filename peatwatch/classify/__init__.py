"""From composites to classes, hectares and their accuracy."""
