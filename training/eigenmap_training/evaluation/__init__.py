"""Score a saved model on a table: `placed` samples and places its rows, `scores` judges them."""
