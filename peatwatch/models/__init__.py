"""The side models: methane from natural wetlands, reservoirs and geological seepage."""
