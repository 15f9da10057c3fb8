"""A simulated bog before and after rewetting, for trying Peatwatch offline."""
