"""The fitted torch module, which `transform` runs and `save` exports to ONNX."""
