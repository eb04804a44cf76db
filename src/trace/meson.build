sources += files(
  'filecalls.c',
  'mentions.c',
  'observer.c',
  'ports.c',
  'probes.c',
)
