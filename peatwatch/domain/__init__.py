"""The strict types that the rest shares: legend, sites, areas and settings."""
