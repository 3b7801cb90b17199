"""The Python side of Gymnasium environments and Minari datasets. `start.py` loads it."""
