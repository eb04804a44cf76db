sources += files(
  'agreement.c',
  'cache.c',
  'chain.c',
  'change.c',
  'home.c',
  'receipt.c',
  'settings.c',
  'state.c',
  'store.c',
  'trust.c',
)
