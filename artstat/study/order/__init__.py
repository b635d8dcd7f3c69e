"""The rows' order: what reads it, and what belies it. `study/checks/order.py` puts the two together."""
