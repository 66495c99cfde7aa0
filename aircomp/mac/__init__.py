"""The trigger protocol: its frames, the server that schedules, and the devices that answer."""
