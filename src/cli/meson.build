cli_sources = files(
  'args.c',
  'main.c',
)
