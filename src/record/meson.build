sources += files(
  'capture.c',
  'events.c',
  'receipt_body.c',
)
