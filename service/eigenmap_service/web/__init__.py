"""The HTTP transport: REST, WebSocket, probes, API documentation and their middleware."""
