"""Methane from natural wetlands, reservoirs and geological seepage."""
