"""One module for each command: `configure(parser)` adds arguments, `run(args)` acts."""
