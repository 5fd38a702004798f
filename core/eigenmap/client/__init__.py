"""A client for a running server. It needs neither the service's packages nor ONNX Runtime."""

from eigenmap.client.remote_model import RemoteModel, connect

__all__ = ["RemoteModel", "connect"]
