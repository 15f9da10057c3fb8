"""Network access: the HTTP client, certificates, credentials, and rasters read by byte range."""
