"""Boards on a cable or a radio link."""
