sources += files(
  'datetime.c',
  'parse.c',
  'scalar.c',
  'scan.c',
  'source.c',
  'string.c',
  'tree.c',
)
