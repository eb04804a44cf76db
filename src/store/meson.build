sources += files(
  'cache.c',
  'chain.c',
  'change.c',
  'home.c',
  'receipt.c',
  'store.c',
)
