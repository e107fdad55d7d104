"""Swadloon, WalkieLokie and SwingLoc as published, on the wrist's shared stages. AMIL is in `neighbours`."""
