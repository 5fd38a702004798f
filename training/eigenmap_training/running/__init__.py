"""What a fit runs on: a device, threads, ranks and checkpoints."""
