sources += files(
  'cgroup.c',
  'hierarchy.c',
  'limits.c',
)
