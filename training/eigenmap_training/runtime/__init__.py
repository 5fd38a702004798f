"""What a fit runs on: the device, threads, distributed ranks, progress and checkpoints."""
