"""From quotes to grid prices to filtered returns."""
