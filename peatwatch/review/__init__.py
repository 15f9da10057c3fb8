"""Work on a finished run: training, sampling and assessment."""
