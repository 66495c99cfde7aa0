"""The receiver: generator stages from samples to aggregates. `chain.py` joins them."""
