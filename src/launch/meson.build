sources += files(
  'launch.c',
  'secret_values.c',
  'spawned.c',
)
