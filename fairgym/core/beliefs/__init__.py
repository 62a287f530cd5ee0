"""Beliefs over joints, and the samplers and features behind them."""
