"""What the server has placed lately: a feed for viewers, and drift from the training data.

A request only leaves its rows in the `intake`. Ten times a second the `watcher` makes `points` of
them, passes those through Redis if it is `sharing`, and adds them to a `history`. Each `viewer`
reads that at its own pace, and its newest rows are the `window` that is judged for drift.
"""
