"""Statistical tests as pure functions, and the rolling window that applies them."""
