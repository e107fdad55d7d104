"""Firmware for the wrist: one module a stage, from microphone and IMU to packets."""

from receiver_fw.native import load_as_bytecode_if_needed

load_as_bytecode_if_needed()
