cli_sources = files(
  'args.c',
  'build.c',
  'extract.c',
  'init.c',
  'inspect.c',
  'keygen.c',
  'main.c',
  'report.c',
  'sign.c',
  'target.c',
  'verify.c',
)
