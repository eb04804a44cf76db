cli_sources = files(
  'args.c',
  'init.c',
  'keygen.c',
  'main.c',
)
