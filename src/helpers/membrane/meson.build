membrane_sources = files(
  'attributes.c',
  'files.c',
  'lifetime.c',
  'locks.c',
  'main.c',
  'names.c',
  'nodes.c',
  'quota.c',
  'server.c',
  'waits.c',
)
