"""Read and write tables, vector files and documents. Nothing here knows of peat."""
