membrane_sources = files(
  'attributes.c',
  'files.c',
  'locks.c',
  'main.c',
  'names.c',
  'nodes.c',
  'quota.c',
  'server.c',
  'terms.c',
  'waits.c',
)
