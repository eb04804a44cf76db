sources += files(
  'allowlist.c',
  'bpf.c',
  'capabilities.c',
  'landlock.c',
)
