"""Serve a folder of models over REST, WebSocket and the Open Inference Protocol.

`plane` answers every request. `web` and `inference` are its transports, `formats` reads and
writes their bodies, `monitor` watches what passes, and `bento` joins them into a BentoML service.
"""

import os

# BentoML reports usage to its makers unless told otherwise.
os.environ.setdefault("BENTOML_DO_NOT_TRACK", "true")
