sources += files(
  'denies.c',
  'grants.c',
  'index.c',
  'links.c',
  'programs.c',
  'reach.c',
  'resolver.c',
  'sockets.c',
  'table.c',
  'view.c',
  'view_pack.c',
)
