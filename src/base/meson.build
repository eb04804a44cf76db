sources += files(
  'buf.c',
  'dir.c',
  'err.c',
  'fd.c',
  'getent.c',
  'json.c',
  'loop.c',
  'mem.c',
  'message.c',
  'path.c',
  'program.c',
  'text.c',
)
