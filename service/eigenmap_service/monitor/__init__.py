"""Runs an `eigenmap.Monitor` on the traffic of each model version, off the request path.

A request only appends its batch to a queue (`sampling`). Ten times a second, `service` has its
thread embed the queued rows (`points`), exchange them with other workers (`redis_feed`), and add
them to the version's monitor (`version`). Viewers read a `history` of the points as `events`.
Changes of the alarm go to the log, the metrics (`alarms`) and the `webhook`.
"""
