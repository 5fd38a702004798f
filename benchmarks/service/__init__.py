"""The server under load, on loopback: `speed` beside plain BentoML services, and a long `soak`."""
