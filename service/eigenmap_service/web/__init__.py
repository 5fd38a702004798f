"""Everything on the HTTP port: REST, WebSocket, /v2, probes and documentation."""
