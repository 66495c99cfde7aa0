"""The headless receiver: its radio thread, its storage, and its HTTP API."""

DEFAULT_ADDRESS = "127.0.0.1:8750"
