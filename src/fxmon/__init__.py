"""fxmon tells a trading firm, as it happens, that its FX risk model has stopped being right, and why."""
