sources += files(
  'allowlist.c',
  'bpf.c',
  'capabilities.c',
)
