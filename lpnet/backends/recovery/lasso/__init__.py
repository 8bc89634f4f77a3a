"""The lasso and basis pursuit denoising: one path of penalties, and three methods to follow it."""
