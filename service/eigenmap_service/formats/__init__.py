"""Codecs: from request bytes to a `Batch`, and from an `EmbedResult` to response bytes."""
