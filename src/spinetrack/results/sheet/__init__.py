"""The sheet without a screen: a stretch of one branch, straightened, with a row for each time point."""
