"""The files of a model folder, other than its ONNX graph: what they keep of the training rows."""
