"""Finds a speaker whose place is unknown, with the tracker's model and the wearer's start as the origin."""
