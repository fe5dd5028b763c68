# One run, with `seed`.
