"""Firmware for a beacon: the waveform and the loop that plays it."""
