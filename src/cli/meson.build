cli_sources = files(
  'args.c',
  'keygen.c',
  'main.c',
)
