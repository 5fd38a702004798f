"""Bodies and replies: from bytes to a `Batch`, and from an `Answer` to bytes."""
