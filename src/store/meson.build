sources += files(
  'cache.c',
  'home.c',
)
