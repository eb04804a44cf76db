sources += files(
  'blame.c',
  'blame_paths.c',
  'bound.c',
  'claim.c',
  'diff.c',
  'effect.c',
  'gain.c',
  'hazards.c',
  'secrets.c',
  'settings.c',
  'statement.c',
  'suppose.c',
)
