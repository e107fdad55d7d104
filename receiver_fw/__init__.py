"""Firmware for the wrist: one module a stage, from microphone and IMU to packets."""
