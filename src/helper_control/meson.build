sources += files(
  'gateway.c',
  'helper.c',
  'host_roots.c',
)
