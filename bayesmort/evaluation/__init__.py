"""Questions that take many fits: backtests, sensitivity and robustness."""
