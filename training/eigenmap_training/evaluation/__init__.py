"""Evaluate a saved model on a table: the scores, the HTML report and the scatter plot."""
