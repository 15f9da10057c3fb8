"""The local page that leads from training points to error-adjusted areas."""
