"""Readings as charts need them: each stretch of time with its true least, mean and greatest."""
