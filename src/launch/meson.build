sources += files(
  'helper_main.c',
  'launch.c',
  'logs.c',
  'own_filters.c',
  'secret_values.c',
  'spawned.c',
  'supervisor.c',
  'transcript.c',
)
