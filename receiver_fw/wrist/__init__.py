"""The wrist's edge: drivers, the BLE link and the loop that feeds the signal stages. Start at `main.py`."""
