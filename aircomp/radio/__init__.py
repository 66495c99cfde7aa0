"""Sources and sinks of samples: recordings and simulated air."""
