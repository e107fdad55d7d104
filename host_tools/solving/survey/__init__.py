"""Finds the beacons from a walk. See docs/survey.md."""
