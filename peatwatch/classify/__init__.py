"""The land-cover classifier: its features, its fitting, its file and its prediction."""
