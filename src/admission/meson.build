sources += files(
  'admission.c',
  'consent.c',
  'workload.c',
)
