"""The sheet on screen: the main way to proofread."""
