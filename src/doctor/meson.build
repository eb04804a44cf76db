sources += files(
  'brokering.c',
  'files.c',
  'rehearsal.c',
  'resources.c',
)
