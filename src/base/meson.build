sources += files(
  'buf.c',
  'dir.c',
  'err.c',
  'fd.c',
  'json.c',
  'mem.c',
  'path.c',
  'program.c',
  'text.c',
)
