sources += files(
  'admission.c',
  'basis.c',
  'consent.c',
  'loaded_stack.c',
  'stack_changes.c',
  'update.c',
  'workload.c',
)
