"""The `cluster` output.

`partition` finds the clusters of the training rows, `numbering` numbers them, and `vote` assigns
any row to one from its nearest landmarks.
"""
