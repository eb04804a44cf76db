sources += files(
  'blame.c',
  'blame_paths.c',
  'bound.c',
  'diff.c',
  'gain.c',
  'hazards.c',
  'manifest_lines.c',
  'manifest_regions.c',
  'rule_region.c',
  'secrets.c',
  'settings.c',
  'suppose.c',
)
