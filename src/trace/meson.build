sources += files(
  'filecalls.c',
  'observer.c',
  'probes.c',
)
