"""Serve a folder of models over REST, WebSocket and the Open Inference Protocol.

`plane` handles every request. `web` and `inference` are its transports, `formats` decodes and
encodes their bodies, and `monitor` tests the traffic for drift. `app` assembles the HTTP routes,
and `bento` wraps everything in a BentoML service.
"""

import os

# BentoML sends usage statistics unless this is set.
os.environ.setdefault("BENTOML_DO_NOT_TRACK", "true")
