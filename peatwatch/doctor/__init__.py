"""The checks of `peatwatch doctor`: the installation, and its connection to a catalogue."""
