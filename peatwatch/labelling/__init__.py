"""The local page on which people label training points and reference samples."""
