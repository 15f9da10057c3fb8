"""Peatwatch beside the usual pipeline, on a simulated archive."""
